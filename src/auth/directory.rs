//! Users who are known from elsewhere than `[users]`, and the host's own groups.

use std::time::Duration;

use tokio::time::timeout;

use super::principal::Principal;
use crate::config::Config;
use crate::sys::{self, Work, accounts};

/// A user in `[users]` has rights without the directory, and may be here because it is down.
const LOCAL_PATIENCE: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(10);

pub fn system_groups(config: &Config) -> Vec<String> {
    Vec::from_iter(
        config
            .groups
            .values()
            .filter_map(|group| group.system_group.clone()),
    )
}

/// Completes a login with the host's groups. If those cannot be had, it goes on without them.
pub async fn with_groups(config: &Config, mut who: Principal) -> Principal {
    let wanted = system_groups(config);
    let Some(name) = who.name.clone().filter(|_| !wanted.is_empty()) else {
        return who;
    };
    let patience = if config.users.contains_key(&name) {
        LOCAL_PATIENCE
    } else {
        PATIENCE
    };
    let looking = sys::off_thread(Work::Directory, PATIENCE, move || {
        accounts::groups_among(&name, wanted)
    });
    match timeout(patience, looking).await {
        Ok(Ok(groups)) => who.groups = groups,
        _ => tracing::warn!(
            "the host's groups gave no answer within {} s, so {who} has no rights by a system_group; is the directory down?",
            patience.as_secs()
        ),
    }
    who
}
