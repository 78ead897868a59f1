//! Types text for a sequence, a trigger or `send`.

use crate::port::{Action, Condition, Outcome, Pacing, Sender, Terms};

/// Types text as the port's own keys say: in its encoding, and at its pace.
pub async fn send_text(sender: &Sender, text: &str, condition: Option<Condition>) -> Outcome {
    let config = sender.port().config();
    let bytes = match sender.port().speaks_utf8() {
        true => text.as_bytes().to_vec(),
        false => config.encoding.encode(text),
    };
    sender
        .command(
            Action::Data(bytes, Pacing::of(&config.access)),
            Terms {
                condition,
                ..Terms::default()
            },
        )
        .await
}
