//! The PEM files of both ends of TLS, and the settings of a client. Loading waits for the disk.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use super::files;
use crate::config::DeviceTls;
use crate::text::cause;

const MAX_FILE: usize = 4 << 20;

pub fn provider() -> Arc<CryptoProvider> {
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but SSH needs it anyway"
    )]
    let provider = ring::default_provider();
    Arc::new(provider)
}

pub fn connector(files: &DeviceTls) -> Result<TlsConnector, String> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_root_certificates(roots("device_tls.ca", &files.ca)?);
    let mut config = match &files.identity {
        None => builder.with_no_client_auth(),
        Some((cert, key)) => builder
            .with_client_auth_cert(
                certificates("device_tls.cert", cert)?,
                private_key("device_tls.key", key)?,
            )
            .map_err(|error| {
                let why = format!(
                    "it does not suit the certificate: {}",
                    explain(error.to_string())
                );
                fault("device_tls.key", key, why)
            })?,
    };
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config).into())
}

pub fn roots(key: &str, path: &Path) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(key, path)? {
        roots
            .add(certificate)
            .map_err(|error| fault(key, path, error))?;
    }
    Ok(roots)
}

pub fn private_key(key: &str, path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_slice(&read(key, path)?).map_err(|error| match error {
        pem::Error::NoItemsFound => fault(key, path, "it holds no unencrypted private key"),
        error => fault(key, path, error),
    })
}

/// rustls has no type for this fault, and prints the name of its parser's.
pub fn explain(error: String) -> String {
    match error.contains("UnsupportedCertVersion") {
        true => "the certificate is of version 1; make one of version 3, by signing it with an extension, as in \
                 `openssl x509 -req -extfile <(echo basicConstraints=CA:false) ...`".into(),
        false => error,
    }
}

pub fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(key, path)?).collect();
    match found.map_err(|error| fault(key, path, error))? {
        none if none.is_empty() => Err(fault(key, path, "it holds no PEM certificate")),
        found => Ok(found),
    }
}

fn read(key: &str, path: &Path) -> Result<Vec<u8>, String> {
    files::read_regular(path, MAX_FILE).map_err(|error| fault(key, path, cause(error)))
}

pub fn fault(key: &str, path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot use {} as {key}: {cause}", path.display())
}
