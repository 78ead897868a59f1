//! The server's TLS settings, and the user that a client's certificate names.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use tokio_rustls::rustls::{RootCertStore, ServerConfig};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::ext::pkix::name::DirectoryString;

use crate::config::TlsFiles;
use crate::sys::{self, files};

const MAX_FILE: usize = 4 << 20;

#[derive(Clone)]
pub struct Tls {
    pub(super) acceptor: TlsAcceptor,
    verifier: Arc<dyn ClientCertVerifier>,
}

impl Tls {
    /// Whether a client that came with this chain would be let in now.
    pub(super) fn trusts(&self, chain: &[Vec<u8>]) -> bool {
        let chain: Vec<_> = chain
            .iter()
            .map(|der| CertificateDer::from_slice(der))
            .collect();
        let Some((own, intermediates)) = chain.split_first() else {
            return false;
        };
        self.verifier.offer_client_auth()
            && self
                .verifier
                .verify_client_cert(own, intermediates, UnixTime::now())
                .is_ok()
    }
}

/// Reads the PEM files. This waits for the disk.
pub fn load(files: &TlsFiles) -> Result<Tls, String> {
    let chain = certificates("tls_cert", &files.cert)?;
    let key =
        PrivateKeyDer::from_pem_slice(&read("tls_key", &files.key)?).map_err(
            |error| match error {
                pem::Error::NoItemsFound => {
                    fault("tls_key", &files.key, "it holds no unencrypted private key")
                }
                error => fault("tls_key", &files.key, error),
            },
        )?;
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but SSH needs it anyway"
    )]
    let provider = Arc::new(ring::default_provider());
    let verifier = match &files.client_ca {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(path) => {
            let mut roots = RootCertStore::empty();
            for certificate in certificates("tls_client_ca", path)? {
                roots
                    .add(certificate)
                    .map_err(|error| fault("tls_client_ca", path, error))?;
            }
            // A client with no certificate may still have a password. Its rights decide.
            let builder =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                    .allow_unauthenticated();
            builder
                .build()
                .map_err(|error| fault("tls_client_ca", path, error))?
        }
    };
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .with_client_cert_verifier(verifier.clone())
        .with_single_cert(chain, key)
        .map_err(|error| {
            fault(
                "tls_key",
                &files.key,
                format!("it does not suit tls_cert: {}", explain(error.to_string())),
            )
        })?;
    // Consoles stay connected for hours, so resuming would save nothing.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(Tls {
        acceptor: Arc::new(config).into(),
        verifier,
    })
}

/// rustls has no type for this fault, and prints the name of its parser's.
pub(super) fn explain(error: String) -> String {
    match error.contains("UnsupportedCertVersion") {
        true => "the certificate is of version 1; make one of version 3, by signing it with an extension, as in \
                 `openssl x509 -req -extfile <(echo basicConstraints=CA:false) ...`".into(),
        false => error,
    }
}

fn certificates(key: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(key, path)?).collect();
    match found.map_err(|error| fault(key, path, error))? {
        none if none.is_empty() => Err(fault(key, path, "it holds no PEM certificate")),
        found => Ok(found),
    }
}

fn read(key: &str, path: &Path) -> Result<Vec<u8>, String> {
    files::read_regular(path, MAX_FILE).map_err(|error| fault(key, path, sys::cause(error)))
}

fn fault(key: &str, path: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot use {} as {key}: {cause}", path.display())
}

/// The last common name of a certificate's subject. Earlier ones are folders, as in `CN=Users/CN=alice`.
pub(super) fn user_of(certificate: &[u8]) -> Result<String, String> {
    let name = Certificate::from_der(certificate)
        .ok()
        .and_then(|certificate| {
            let parts = certificate.tbs_certificate().subject().iter();
            let last = parts.filter(|part| part.oid == COMMON_NAME).last()?;
            DirectoryString::try_from(&last.value).ok()
        });
    let name = name.ok_or("the client's certificate has no common name")?;
    Ok(name.value().into_owned())
}
