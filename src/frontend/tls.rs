//! The server's TLS settings, and the user that a client's certificate names.

use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::pki_types::{CertificateDer, UnixTime};
use tokio_rustls::rustls::server::danger::ClientCertVerifier;
use tokio_rustls::rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use x509_cert::Certificate;
use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::ext::pkix::name::DirectoryString;

use crate::config::TlsFiles;
use crate::sys::tls::{certificates, explain, fault, private_key, provider, roots};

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
    let key = private_key("tls_key", &files.key)?;
    let provider = provider();
    let verifier = match &files.client_ca {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(path) => {
            let roots = roots("tls_client_ca", path)?;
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
