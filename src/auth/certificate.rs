//! OpenSSH's user certificates, as its PROTOCOL.certkeys defines them.

use std::time::SystemTime;

use russh::keys::{Algorithm, Certificate, HashAlg};

use super::principal::{Principal, Proof, Vouching, is_users_name};
use crate::config::Config;
use crate::proto::authorized_keys::Sources;

/// The user whom `who` claims to be, if the certificate proves that. An error is for the journal.
pub fn prove(
    config: &Config,
    who: &Principal,
    certificate: &Certificate,
) -> Result<Principal, String> {
    let cas = &config.server.ssh_user_cas;
    let principals = certificate.valid_principals();
    let now = SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_secs();
    let trusted = Vec::from_iter(cas.iter().map(|ca| ca.fingerprint(HashAlg::Sha256)));
    if !cas
        .iter()
        .any(|ca| ca.key_data() == certificate.signature_key())
    {
        return Err("its CA is not in ssh_user_ca".into());
    } else if certificate.signature().algorithm() == (Algorithm::Rsa { hash: None }) {
        return Err("its CA signed it with SHA-1".into());
    } else if !certificate.cert_type().is_user() {
        return Err("it is a host's".into());
    } else if certificate.validate_at(now, &trusted).is_err() {
        return Err("it has expired, is not valid yet, or has a bad signature".into());
    } else if !who
        .name
        .as_ref()
        .is_some_and(|name| is_users_name(config, name) && principals.contains(name))
    {
        return Err("the login name is not among its principals".into());
    }
    for (option, value) in certificate.critical_options().iter() {
        if option != "source-address" {
            return Err(format!(
                "rackline cannot honour its critical option {option}"
            ));
        }
        let sources = Sources::parse(value, false)?;
        if !who.peer.is_some_and(|peer| sources.admit(peer.ip())) {
            return Err("its source-address does not have this address".into());
        }
    }
    let vouching = Vouching {
        authority: certificate.signature_key().clone(),
        principals: principals.to_vec(),
    };
    let who = Principal {
        expires: certificate.valid_before_time(),
        ..who
            .clone()
            .proven(Proof::SshCertificate(Box::new(vouching)))
    };
    who.is_valid(config)
        .then_some(who)
        .ok_or_else(|| "the user has expired".into())
}

/// Names a certificate in an audit line.
pub fn describe(certificate: &Certificate) -> String {
    let id: String = certificate.key_id().chars().take(200).collect();
    let ca = certificate.signature_key().fingerprint(HashAlg::Sha256);
    format!(
        "certificate {id:?} serial {} of CA {ca}",
        certificate.serial()
    )
}
