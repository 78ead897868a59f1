//! Asks saslauthd about a password. An unprivileged service cannot ask PAM itself.

use std::io;
use std::path::Path;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::text::cause;

const SERVICE: &str = "rackline";
/// saslauthd takes no longer field.
const MAX_FIELD: usize = 256;
const LIMIT: Duration = Duration::from_secs(15);

static ASKING: Semaphore = Semaphore::const_new(32);

/// Whether the password is right. An error means that it could not be checked.
pub async fn check(socket: &Path, name: &str, password: &str) -> Result<bool, String> {
    // To LDAP an empty password asks for an anonymous bind, which succeeds. A NUL would cut one short.
    if password.is_empty() || password.contains('\0') || password.len().max(name.len()) > MAX_FIELD
    {
        return Ok(false);
    }
    let fault = match timeout(LIMIT, ask(socket, [name, password, SERVICE, ""])).await {
        Ok(Ok(answer)) if answer.starts_with(b"OK") => return Ok(true),
        Ok(Ok(answer)) if answer.starts_with(b"NO") => return Ok(false),
        Ok(Ok(_)) => "gave an answer that is neither OK nor NO".into(),
        Ok(Err(error)) if error.kind() == io::ErrorKind::PermissionDenied => {
            format!(
                "cannot be reached: {} (is this user in the sasl group?)",
                cause(error)
            )
        }
        Ok(Err(error)) => format!("cannot be reached: {}", cause(error)),
        Err(_) => format!(
            "did not answer within {} s; is the directory down?",
            LIMIT.as_secs()
        ),
    };
    Err(format!("saslauthd at {} {fault}", socket.display()))
}

async fn ask(socket: &Path, fields: [&str; 4]) -> io::Result<Vec<u8>> {
    let _place = ASKING.acquire().await;
    let mut stream = UnixStream::connect(socket).await?;
    let counted =
        fields.map(|field| [&(field.len() as u16).to_be_bytes(), field.as_bytes()].concat());
    stream.write_all(&counted.concat()).await?;
    let mut answer = vec![0; stream.read_u16().await?.into()];
    stream.read_exact(&mut answer).await?;
    Ok(answer)
}
