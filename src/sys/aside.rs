//! A second thread for work that computes between its waits: handshakes, above all.

use std::sync::OnceLock;

use tokio::runtime::{Builder, Handle};
use tokio::task::JoinSet;
use tracing::Instrument;

use super::process;
use crate::error::{Error, Result};

/// It is started by the first use. Without it, the work stays on the caller's thread.
fn handle() -> Handle {
    static HANDLE: OnceLock<Option<Handle>> = OnceLock::new();
    let start = || {
        let runtime = Builder::new_current_thread().enable_all().build().ok()?;
        let handle = runtime.handle().clone();
        let serve = move || {
            process::run_as_batch_work();
            runtime.block_on(std::future::pending::<()>());
        };
        std::thread::Builder::new()
            .name("handshakes".into())
            .spawn(serve)
            .ok()?;
        Some(handle)
    };
    HANDLE
        .get_or_init(start)
        .clone()
        .unwrap_or_else(Handle::current)
}

/// Starts the thread now, since there may be no descriptor left for it when the first client comes.
pub fn prepare_aside() {
    handle();
}

/// Dropping this ends the work.
pub async fn aside<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> Result<T> {
    let mut task = JoinSet::new();
    task.spawn_on(work.in_current_span(), &handle());
    let outcome = task.join_next().await.ok_or("the work was not started")?;
    outcome.map_err(Error::failed)
}
