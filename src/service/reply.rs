//! The replies. Their field names are those of `--json`, and so a contract.

use serde::{Deserialize, Serialize};

use super::status::Status;
use crate::sequence::{Finding, PortAnswer};
use crate::text::{Screen, Size};

/// On the control socket a reply is told by its shape, as it has been since the first release.
#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Reply {
    /// The caller may go on to the console or the log that it asked for.
    Granted,
    Line(String),
    Status(Box<Status>),
    Answers(Vec<PortAnswer>),
    Outcomes(Vec<PortOutcome>),
    Reloaded(Reloaded),
    Screen(Shown),
    Probed {
        probed: Vec<Probed>,
    },
}

#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Shown {
    pub cols: usize,
    pub rows: usize,
    pub cursor: Place,
    pub lines: Vec<String>,
}

/// From 0.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Place {
    pub col: usize,
    pub row: usize,
}

impl From<&Screen> for Shown {
    fn from(screen: &Screen) -> Self {
        let (Size { cols, rows }, (col, row)) = (screen.size(), screen.cursor());
        Self {
            cols,
            rows,
            cursor: Place { col, row },
            lines: screen.rows(),
        }
    }
}

#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Probed {
    pub name: String,
    #[serde(flatten)]
    pub finding: Finding,
    /// Why nothing was sent.
    pub only_listened: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct PortOutcome {
    pub name: String,
    pub message: Option<String>,
    pub error: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Reloaded {
    pub summary: String,
    pub warnings: Vec<String>,
    #[serde(default)]
    pub ports: Changed,
    #[serde(default)]
    pub users: Changed,
    #[serde(default)]
    pub clients: Vec<AffectedClient>,
}

/// Names, by what a reload did to them.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Changed {
    pub added: Vec<String>,
    pub changed: Vec<String>,
    pub removed: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct AffectedClient {
    pub port: String,
    pub label: String,
    /// `closed`, `only watches` or `may type`.
    pub effect: String,
}
