//! Runs a command for an HTTP request.

use hyper::Method;
use hyper::header::HeaderName;
use serde_json::{Map, Value};

use super::answer::{self, Body, JSON, Outcome, TEXT};
use super::login::Login;
use super::operations::{self, Operation};
use super::visit::{Visit, unreadable};
use crate::error::{Error, Kind, Result};
use crate::service::{self, Caller, Invocation, LogTail, Request};

pub const LINES_OF_JSON: &str = "application/x-ndjson";
pub const CAST: &str = "application/x-asciicast";
const LONGEST_BODY: usize = 1 << 20;
const REMARK: HeaderName = HeaderName::from_static("rackline-remark");
const MOST_REMARKS: usize = 16;

pub async fn run(
    visit: &Visit,
    login: Login,
    operation: &'static Operation,
    port: Option<String>,
) -> Outcome {
    let mut given: Map<String, Value> = visit.query()?;
    let mut body = None;
    let mut as_text = false;
    if operation.method == Method::POST {
        body = Some(visit.read_body(LONGEST_BODY).await?);
    } else if let Some(format) = given.remove("format") {
        as_text = format == "text";
        if !as_text && format != "json" {
            return Err(Error::invalid("format must be json or text").into());
        }
    }
    let read = move || {
        let more = body.map_or(Ok(Map::new()), |body| serde_json::from_slice(&body));
        given.extend(more.map_err(|error| unreadable("the body as a JSON object", error))?);
        operation.command_line(port, given)
    };
    let asked = Invocation {
        json: !as_text,
        request: operations::parse(&service::compute(read).await??).await?,
    };
    let (caller, _) = Caller::new(login.who.clone());
    let reply = tokio::select! {
        biased;
        reply = visit.frontends.service.call(&caller, &asked.request) => reply?,
        // A reload may end the very login that asked for it, and has worked all the same.
        error = login.clone().ended(), if asked.request != Request::Reload => return Err(error.into()),
    };
    if asked.request.logs().is_some() {
        return read_logs(login, asked).await;
    }
    let printout = service::render_off_thread(asked, reply, None).await?;
    Ok(answer::whole(
        if as_text { TEXT } else { JSON },
        printout.stdout,
    ))
}

/// The head waits for the first bytes, so that most failures still get their status.
async fn read_logs(login: Login, asked: Invocation) -> Outcome {
    let content_type = match asked.request {
        Request::Search(_) if asked.json => LINES_OF_JSON,
        Request::Cast { .. } => CAST,
        _ => TEXT,
    };
    let follows = asked.request.follows();
    let mut tail = LogTail::new(login.registry.clone(), login.who.clone(), asked, false)?;
    let mut remarks = Vec::new();
    let mut piece = loop {
        let mut piece = tail.follow().await?;
        remarks.append(&mut piece.remarks);
        match piece.end {
            Some(Err(error)) if error.kind() != Kind::Reported => return Err(error.into()),
            None if piece.bytes.is_empty() && !follows => {}
            _ => break piece,
        }
    };
    let copy = async move |pieces: &answer::Pieces| -> Result<()> {
        loop {
            let is_gone =
                !piece.bytes.is_empty() && pieces.send(Ok(piece.bytes.into())).await.is_err();
            if is_gone || piece.end.is_some() {
                return Ok(());
            }
            piece = tail.follow().await?;
        }
    };
    let body = Body::streamed(async move |pieces| {
        let outcome = tokio::select! {
            biased;
            error = login.ended() => Err(error),
            outcome = copy(&pieces) => outcome,
        };
        if let Err(error) = outcome {
            let _ = pieces.send(Err(error)).await;
        }
    });
    let mut answer = answer::with_body(content_type, body);
    for remark in remarks.iter().take(MOST_REMARKS) {
        answer::set(&mut answer, REMARK, remark);
    }
    Ok(answer)
}
