//! The host's groups, through NSS. This can wait for a directory on the network.

use std::ffi::CString;

use nix::unistd::{Group, User, getgrouplist};

/// Those of `groups` that the user is in.
pub fn groups_among(user: &str, mut groups: Vec<String>) -> Vec<String> {
    // A directory may list a user's groups without listing a group's members.
    let own = User::from_name(user)
        .ok()
        .flatten()
        .and_then(|account| getgrouplist(&CString::new(user).ok()?, account.gid).ok());
    let own = own.unwrap_or_default();
    groups.retain(|name| {
        let group = Group::from_name(name).ok().flatten();
        group.is_some_and(|group| {
            own.contains(&group.gid) || group.mem.iter().any(|member| member == user)
        })
    });
    groups
}
