//! The values that a console's keywords end up with.

use std::collections::HashMap;
use std::str::FromStr;

use super::subst;
use crate::import::source::Setting;

pub struct Keywords<'a> {
    pub name: &'a str,
    latest: HashMap<&'a str, &'a Setting>,
}

impl<'a> Keywords<'a> {
    pub fn new(name: &'a str, settings: &'a [Setting]) -> Self {
        let latest = settings
            .iter()
            .map(|setting| (setting.name.as_str(), setting));
        Self {
            name,
            latest: latest.collect(),
        }
    }

    /// An empty value undoes an inherited one.
    pub fn get(&self, keyword: &str) -> Option<&Setting> {
        self.latest
            .get(keyword)
            .copied()
            .filter(|setting| !setting.value.is_empty())
    }

    pub fn text(&self, keyword: &str) -> Result<&str, String> {
        let setting = self
            .get(keyword)
            .ok_or_else(|| format!("it has no `{keyword}`"))?;
        Ok(&setting.value)
    }

    pub fn number<T: FromStr>(&self, keyword: &str) -> Result<Option<T>, String> {
        let parse = |s: &Setting| {
            s.value
                .parse()
                .map_err(|_| format!("its `{keyword}`, `{}`, is not a number in range", s.value))
        };
        self.get(keyword).map(parse).transpose()
    }

    fn port_number(&self) -> Result<i64, String> {
        self.number::<i32>("port")?
            .map(i64::from)
            .ok_or_else(|| "it has no `port`".to_owned())
    }

    pub fn calculated_port(&self) -> Result<i64, String> {
        let base = self.number::<i32>("portbase")?.unwrap_or(0);
        let step = self.number::<i32>("portinc")?.unwrap_or(1);
        Ok(i64::from(base) + i64::from(step) * self.port_number()?)
    }

    /// The value of `device` or `exec`, after `devicesubst` or `execsubst`.
    pub fn substituted(&self, keyword: &str) -> Result<String, String> {
        let rules = self
            .get(&format!("{keyword}subst"))
            .into_iter()
            .flat_map(|setting| setting.value.split(','));
        subst::apply(self.text(keyword)?, rules, |source| match source {
            'c' => Ok(self.name.to_owned()),
            'h' => self.text("host").map(str::to_owned),
            'r' => self.text("replstring").map(str::to_owned),
            'b' => self.text("baud").map(str::to_owned),
            'p' => self.port_number().map(|number| number.to_string()),
            'P' => self.calculated_port().map(|number| number.to_string()),
            other => Err(format!(
                "its `{keyword}subst` has the unknown source `{other}`"
            )),
        })
    }
}
