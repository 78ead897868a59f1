//! `/live`: the rack's state for the page's list and wall.
//!
//! The page names the ports in its sight, and gets one update for each time that it does so.
//! A tab that is hidden or stalled asks for nothing, and so costs nothing.

mod picture;
mod survey;

use std::time::{Duration, SystemTime};

use futures_util::{SinkExt, StreamExt};
use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};
use tokio_tungstenite::tungstenite::Message;

use super::answer::encode;
use super::login::Login;
use super::patience::PATIENCE;
use super::websocket::{self, Sequel, WebSocket};
use crate::service;
use picture::{Paint, Picture};
use survey::{Recent, Summary, Survey, millis};

const SPACING: Duration = Duration::from_millis(100);
const LONGEST_QUESTION: usize = 32 << 10;

#[derive(Deserialize)]
struct InSight {
    recent: Vec<String>,
    screens: Vec<String>,
}

#[derive(Serialize)]
struct Update {
    now: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    names: Option<Vec<String>>,
    ports: Vec<Summary>,
    recent: Vec<Recent>,
    screens: Vec<Picture>,
}

pub fn open(login: Login) -> Sequel {
    Box::new(|mut socket| {
        Box::pin(async move {
            let mut survey = Survey::new(login.registry.clone(), login.who.clone());
            let answering = async { while answer(&mut socket, &mut survey).await.is_some() {} };
            tokio::select! {
                biased;
                _ = login.ended() => {}
                () = answering => {}
            }
            websocket::close(socket).await;
        })
    })
}

/// `None` ends the connection.
async fn answer(socket: &mut WebSocket, survey: &mut Survey) -> Option<()> {
    match socket.next().await?.ok()? {
        Message::Text(text) if text.len() <= LONGEST_QUESTION => {
            let in_sight: InSight = serde_json::from_str(&text).ok()?;
            let (names, ports) = survey.changes().await;
            let recent = survey.recent(&in_sight.recent).await;
            let paints = survey.screens(&in_sight.screens).await;
            let encoding = service::compute(move || {
                encode(&Update {
                    now: millis(SystemTime::now()),
                    names,
                    ports,
                    recent,
                    screens: paints.into_iter().filter_map(Paint::into_picture).collect(),
                })
            });
            let update = Message::text(encoding.await.ok()?);
            timeout(PATIENCE, socket.send(update)).await.ok()?.ok()?;
        }
        Message::Ping(_) | Message::Pong(_) => {}
        _ => return None,
    }
    sleep(SPACING).await;
    Some(())
}
