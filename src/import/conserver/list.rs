//! The lists of users and hosts in a setting.

use crate::import::address::addresses_of;
use crate::import::source::Setting;

/// The items of a list, which commas or white space separate.
pub fn items(setting: &Setting) -> impl Iterator<Item = &str> {
    setting
        .value
        .split(|c: char| c == ',' || c.is_whitespace())
        .filter(|item| !item.is_empty())
}

/// The items of every setting called `keyword`, if there is one. An empty value starts the list anew.
pub fn added_up<'a>(keyword: &str, settings: &'a [Setting]) -> Option<Vec<&'a str>> {
    let mut all: Option<Vec<_>> = None;
    for setting in settings.iter().filter(|setting| setting.name == keyword) {
        let list = all.get_or_insert_default();
        if setting.value.is_empty() {
            list.clear();
        }
        list.extend(items(setting));
    }
    all
}

/// An item without its `!`, and whether it had none.
pub fn signed(item: &str) -> (&str, bool) {
    item.strip_prefix('!')
        .map_or((item, true), |name| (name, false))
}

pub fn is_this_host(name: &str) -> bool {
    name == "*"
        || addresses_of(name).is_some_and(|all| all.iter().all(|address| address.is_loopback()))
}
