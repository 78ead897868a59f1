//! Makes a request for a caller who can be told things meanwhile, and who can go.

use std::pin::pin;

use crate::auth::Principal;
use crate::error::{Error, Result};
use crate::service::{Caller, Reply, Request, Service};

pub trait Waiting {
    async fn tell(&mut self, text: &str);

    /// Ends when the caller has gone or given up.
    async fn gone(&mut self) -> Error;
}

/// What has not started when the caller goes is withdrawn.
pub async fn call(
    service: &Service,
    who: Principal,
    request: &Request,
    waiting: &mut impl Waiting,
) -> Result<Reply> {
    let (caller, mut notices) = Caller::new(who);
    let mut call = pin!(service.call(&caller, request));
    loop {
        let notice = tokio::select! {
            biased;
            outcome = &mut call => return outcome,
            Some(notice) = notices.recv() => notice,
            error = waiting.gone() => return Err(error),
        };
        tokio::select! {
            biased;
            () = waiting.tell(&notice) => {}
            outcome = &mut call => return outcome,
        }
    }
}
