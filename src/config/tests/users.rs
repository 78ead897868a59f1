//! Users, their credentials and their rights.

use argon2::{Argon2, Params, PasswordHasher};

use super::*;

/// An Ed25519 key whose 32 bytes are all zero.
const KEY: &str =
    "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

fn hash() -> String {
    let hasher = Argon2::from(Params::new(8, 1, 1, None).unwrap());
    let hash = hasher.hash_password_with_salt(b"secret", b"sixteen byte salt");
    hash.unwrap().to_string()
}

#[test]
fn a_user_has_only_what_is_granted() {
    let hash = hash();
    let text = format!(
        "{PORT}[users.none]\n[users.'u@lab']\npassword_hash = '{hash}'
         ssh_keys = ['{KEY}', ' {KEY}  my laptop ']
         read = ['*']\nwrite = 'a'\nbreak = ['[a-c]']\ncontrol = false"
    );
    let users = loaded(&text).config.users;
    assert_eq!(users["none"], User::default());
    let user = &users["u@lab"];
    assert_eq!(user.password_hash, Some(hash));
    assert_eq!(user.ssh_keys.len(), 2);
    let rights = [0, 1, 2, 3].map(|at| &user.rights.lists[at]);
    assert_eq!(rights.map(|r| r.matches("a")), [true, true, true, false]);
    assert_eq!(rights.map(|r| r.matches("b")), [true, false, true, false]);
}

#[test]
fn a_hash_that_cannot_be_checked_is_refused() {
    let hash = hash();
    for bad in [
        "hunter2",
        "$6$salt$abcdefgh",
        hash.rsplit_once('$').unwrap().0,
        &hash.replace("argon2id", "scrypt"),
        &hash.replace("v=19", "v=99"),
        &hash.replace("t=1", "t=0"),
        &hash.replace("m=8", "m=4000000000"),
    ] {
        let text = format!("users.u.password_hash = '{bad}'");
        assert_error(&text, "rackline passwd");
    }
}

#[test]
fn a_key_with_options_or_damage_is_refused() {
    for (key, part) in [
        (format!("from=\"10.0.0.1\" {KEY} me"), "options"),
        (format!("restrict {KEY}"), "options"),
        (format!("{KEY} one\n{KEY} two"), "one line"),
        (KEY[..40].to_owned(), "not an SSH public key"),
        (
            KEY.replace("ssh-ed25519", "ssh-rsa"),
            "not an SSH public key",
        ),
    ] {
        assert_error(&format!("users.u.ssh_keys = ['''{key}''']"), part);
    }
}

#[test]
fn names_and_globs_are_checked() {
    assert_error("[users.'a:b']", "cannot be the name of a user");
    assert_error("users.u.read = ['[a']", "is not a glob");
    assert_warning(
        &format!("users.u.read = 'b*'\nusers.u.ssh_keys = '{KEY}'\n{PORT}"),
        "matches no port",
    );
}

#[test]
fn login_with_no_user_who_may_read_gets_a_warning() {
    for keys in ["login = true", "telnet = { listen = 1, login = true }"] {
        let text = format!("{PORT}{keys}\n[users.u]\nssh_keys = '{KEY}'\n");
        assert_warning(&text, "no user may read it");
        assert_clean(&format!("{text}control = 'a'"));
    }
}
