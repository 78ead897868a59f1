//! Types text for a sequence, a trigger or `send`.

use crate::config::Text;
use crate::port::{Action, Condition, Outcome, Pacing, Sender, Terms};

/// Types text as the port's own keys say: in its encoding, and at its pace.
pub async fn send_text(sender: &Sender, text: &Text, condition: Option<Condition>) -> Outcome {
    let config = sender.port().config();
    let bytes = match text {
        Text::Characters(text) if !sender.port().speaks_utf8() => config.encoding.encode(text),
        _ => text.bytes().to_vec(),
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
