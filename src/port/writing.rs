//! Carries out the input queue on the device, one item after another.

use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, sleep};

use super::layers::Layers;
use super::queue::{Action, Item, Layer, Outcome, Pacing};
use super::{Client, Event, Mail, Party, Port};
use crate::auth::audit;
use crate::device::Device;
use crate::line::{BreakLength, Change, Settings};
use crate::sys::{self, Alarm};

/// What one port may write before the others get their turn.
const TURN: usize = 64 << 10;
/// How long a departed client's input waits for a device that takes none.
const DEPARTED_PATIENCE: Duration = Duration::from_secs(10);
/// How long a BREAK or a line change waits for earlier output that does not move.
const DRAIN_PATIENCE: Duration = Duration::from_secs(2);

/// Writes until the device is lost, and returns why; or `None` when an on-demand device is done.
pub async fn run(port: &Port, device: &dyn Device, settings: Settings) -> Option<String> {
    let mut writing = Writing {
        port,
        device,
        settings,
        owner: None,
        client_break: None,
        last_writer: None,
        not_before: None,
        paused_after_cr: false,
        stalled_since: None,
        alarm: Alarm::default(),
    };
    let owner = port.layers.get().owner();
    writing.owner = port.clients().into_iter().find(|c| Some(c.id()) == owner);
    // The owner may have left, or the config changed, while the device was closed or being opened.
    writing.restore(writing.owner.is_none(), None).await;
    loop {
        let outcome = match poll_fn(|cx| writing.poll_job(cx)).await {
            Job::Item(item) => writing.carry_out(item).await,
            Job::EndBreak => writing.end_client_break().await,
            Job::Disown => {
                let owner = writing.owner.take();
                writing.restore(true, owner.as_deref()).await;
                Ok(())
            }
            Job::Idle => match writing.drain().await {
                _ if port.may_idle() => return None,
                _ => Ok(()),
            },
            Job::Lost(cause) => Err(cause),
        };
        if let Err(cause) = outcome {
            return Some(cause);
        }
    }
}

/// What takes more than a write.
enum Job {
    Item(Item),
    EndBreak,
    Disown,
    Idle,
    Lost(String),
}

struct Writing<'a> {
    port: &'a Port,
    device: &'a dyn Device,
    /// What the line really has.
    settings: Settings,
    /// The RFC 2217 client whose settings those are.
    owner: Option<Rc<Client>>,
    /// A BREAK that a client has switched on, and when.
    client_break: Option<(Rc<Client>, Instant)>,
    last_writer: Option<u64>,
    /// The end of a pause between paced characters or lines.
    not_before: Option<Instant>,
    paused_after_cr: bool,
    stalled_since: Option<Instant>,
    alarm: Alarm,
}

/// Closing the device ends a client's BREAK, so its hold on the queue must end too.
impl Drop for Writing<'_> {
    fn drop(&mut self) {
        if self.client_break.is_some() {
            self.port.queue.borrow_mut().holder = None;
        }
    }
}

impl Writing<'_> {
    /// Writes data until something else is due.
    fn poll_job(&mut self, cx: &mut Context<'_>) -> Poll<Job> {
        let port = self.port;
        let mut spent = 0;
        while spent < TURN {
            if let Some((client, since)) = &self.client_break {
                let end = *since + BreakLength::MAX.duration();
                if client.is_finished() || self.alarm.has_come(cx, end) {
                    return Poll::Ready(Job::EndBreak);
                }
            }
            if self.owner.as_ref().is_some_and(|owner| owner.is_finished()) {
                return Poll::Ready(Job::Disown);
            }
            let mut queue = port.queue.borrow_mut();
            queue.settle_hold();
            let was_full = queue.is_full();
            let Some((at, item)) = queue.next() else {
                drop(queue);
                self.stalled_since = None;
                return if port.may_idle() {
                    Poll::Ready(Job::Idle)
                } else {
                    Poll::Pending
                };
            };
            if !item.rest().is_empty() {
                // The LF of a CR LF may come by itself, and the pause belongs after it.
                let ends_line = self.paused_after_cr && item.rest()[0] == b'\n';
                if !ends_line && !self.pause_is_over(cx) {
                    return Poll::Pending;
                }
                match self.poll_write(cx, item) {
                    Poll::Ready(Ok(count)) => spent += count,
                    Poll::Ready(Err(error)) => return Poll::Ready(Job::Lost(sys::cause(error))),
                    Poll::Pending => {
                        drop(queue);
                        self.drop_stuck_input(cx);
                        return Poll::Pending;
                    }
                }
                if !item.rest().is_empty() {
                    continue;
                }
            }
            let item = queue.remove(at);
            drop(queue);
            if was_full {
                port.wake_clients();
            }
            match item {
                Some(item) if matches!(item.action, Action::Data(..) | Action::Key(_)) => {
                    item.reply.map(|reply| reply.send(Ok(())));
                }
                Some(item) => return Poll::Ready(Job::Item(item)),
                None => {}
            }
        }
        sys::give_way(cx);
        Poll::Pending
    }

    fn pause_is_over(&mut self, cx: &mut Context<'_>) -> bool {
        self.not_before.take_if(|end| self.alarm.has_come(cx, *end));
        self.not_before.is_none()
    }

    fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        item: &mut Item,
    ) -> Poll<std::io::Result<usize>> {
        let port = self.port;
        let writer = Some(item.client.id());
        if std::mem::replace(&mut self.last_writer, writer) != writer
            || port.sole_writer.get().is_none()
        {
            port.sole_writer
                .set(writer.filter(|_| self.device.unsent() == 0));
        }
        let pacing = match item.action {
            Action::Data(_, pacing) => pacing,
            _ => Pacing::default(),
        };
        let (piece, delay) = next_piece(item.rest(), pacing);
        let count = std::task::ready!(self.device.poll_write(cx, piece))?;
        if let Some(delay) = delay.filter(|_| count == piece.len()) {
            // The pause is for the device, so it starts when the piece has gone down the wire.
            let on_the_wire = match self.device.has_baud_rate() {
                true => self.settings.time_to_send(count),
                false => Duration::ZERO,
            };
            self.not_before = Some(Instant::now() + on_the_wire + delay);
        }
        self.paused_after_cr = pacing.char_delay.is_none() && piece[..count].ends_with(b"\r");
        item.written += count;
        self.stalled_since = None;
        port.counters.borrow_mut().bytes_to_device += count as u64;
        port.last_activity.set(Some(SystemTime::now()));
        item.client.last_drop.borrow_mut().clear();
        Poll::Ready(Ok(count))
    }

    fn drop_stuck_input(&mut self, cx: &mut Context<'_>) {
        let stalled = *self.stalled_since.get_or_insert_with(Instant::now);
        let queue = self.port.queue.borrow();
        let departed = queue
            .items()
            .filter_map(|i| Some((i.client.gone.get()?, &i.client)));
        let Some((gone, client)) = departed.min_by_key(|(gone, _)| *gone) else {
            return;
        };
        if self
            .alarm
            .has_come(cx, gone.max(stalled) + DEPARTED_PATIENCE)
        {
            let client = client.clone();
            drop(queue);
            let reason = "the device took nothing for 10 s";
            self.port
                .drop_input(reason, |item| item.client.id() == client.id());
            self.port.discard_unsent_of(&client);
            client.post(Mail::Evicted(reason.into()));
        }
    }

    /// An error is the loss of the device.
    async fn carry_out(&mut self, item: Item) -> Outcome {
        let client = item.client.clone();
        let outcome = match item.action {
            Action::Break(length) => self.timed_break(&item, length).await?,
            Action::BreakOn if self.client_break.is_some() => Ok(()),
            Action::BreakOn => self.begin_break(&item).await.map(|()| {
                self.port.queue.borrow_mut().holder = Some(client.clone());
                self.client_break = Some((client, Instant::now()));
            }),
            Action::BreakOff => Ok(self.end_client_break().await?),
            Action::Line(change, layer) => self.change_line(&item, change, layer).await,
            Action::Data(..) | Action::Key(_) | Action::Hold => Ok(()),
        };
        match outcome {
            Ok(()) => drop(item.reply.map(|reply| reply.send(Ok(())))),
            Err(reason) => self.port.fail(vec![item], &reason),
        }
        Ok(())
    }

    /// Waits until the driver has sent all that was written.
    async fn drain(&self) -> Outcome {
        let (mut least, mut since) = (usize::MAX, Instant::now());
        // A USB adapter takes output in blocks, and each lasts long on a slow line.
        let patience = DRAIN_PATIENCE + self.settings.time_to_send(512);
        loop {
            match self.device.unsent() {
                0 => return Ok(()),
                unsent if unsent < least => (least, since) = (unsent, Instant::now()),
                _ if since.elapsed() >= patience => {
                    return Err("earlier input is stuck; is flow control holding the line?".into());
                }
                _ => {}
            }
            let expected = self.settings.time_to_send(least);
            sleep(expected.clamp(Duration::from_millis(1), Duration::from_millis(50))).await;
        }
    }

    async fn begin_break(&self, item: &Item) -> Outcome {
        if self.client_break.is_some() {
            return Err("the line is in BREAK already".into());
        }
        if item.urgent {
            self.device.discard_unsent();
        }
        self.drain().await?;
        self.device.set_break(true).await
    }

    /// A line that may still be in BREAK counts as lost: closing it is what is left to try.
    async fn end_break(&self) -> Outcome {
        let outcome = self.device.set_break(false).await;
        outcome.map_err(|cause| format!("cannot end a BREAK: {cause}"))
    }

    /// The inner outcome is the client's.
    async fn timed_break(&self, item: &Item, length: BreakLength) -> Result<Outcome, String> {
        if let Err(reason) = self.begin_break(item).await {
            return Ok(Err(reason));
        }
        let end = sleep(length.duration());
        let millis = self.port.break_millis(length);
        let detail = millis.map_or("passed on".into(), |millis| format!("{millis} ms"));
        audit::record("BREAK", &item.client.who, Some(&self.port.name), detail);
        self.note_break(&item.client, millis);
        end.await;
        self.end_break().await.map(Ok)
    }

    async fn end_client_break(&mut self) -> Outcome {
        let Some((client, since)) = self.client_break.take() else {
            return Ok(());
        };
        self.port.queue.borrow_mut().holder = None;
        let outcome = self.end_break().await;
        let millis = since.elapsed().as_millis() as u64;
        // DMX sends dozens of these a second.
        self.port
            .audit("BREAK", &client, format_args!("{millis} ms"));
        self.note_break(&client, Some(millis));
        outcome
    }

    fn note_break(&self, client: &Client, millis: Option<u64>) {
        self.port.counters.borrow_mut().breaks_sent += 1;
        self.port.emit(Event::Break(client.party.clone(), millis));
    }

    async fn change_line(&mut self, item: &Item, change: Change, layer: Layer) -> Outcome {
        let layers = self.port.layers.get().changed(change, layer)?;
        let may_drain = !item.urgent && self.client_break.is_none();
        self.apply(layers, may_drain, item.client.party.clone())
            .await?;
        if layers.owner() != self.owner.as_ref().map(|owner| owner.id()) {
            // A sequence sets the line for the client whose reset pulse it stands for.
            let seated = self
                .port
                .clients()
                .into_iter()
                .find(|c| Some(c.id()) == layers.owner());
            self.owner = Some(seated.unwrap_or_else(|| item.client.clone()));
        }
        Ok(())
    }

    /// Brings the line to the layers as they stand, perhaps less that of a client.
    async fn restore(&mut self, disown: bool, departed: Option<&Client>) {
        let mut layers = self.port.layers.get();
        if disown {
            layers = layers.without_owner();
        }
        let by = match departed {
            Some(client) => Party::nobody(&format!("the departure of {}", client.label())),
            None => Party::nobody("the config"),
        };
        self.port.layers.set(layers);
        if let Err(reason) = self.apply(layers, true, by).await {
            self.port
                .warn(&format!("cannot restore the line's settings: {reason}"));
            let actual = layers.settings().change_to(self.settings);
            self.port
                .layers
                .set(layers.changed(actual, Layer::Admin).unwrap_or(layers));
        }
    }

    async fn apply(&mut self, layers: Layers, may_drain: bool, by: Party) -> Outcome {
        let settings = layers.settings();
        if settings != self.settings {
            if may_drain {
                // The change may be the very thing that frees a stuck line.
                let _ = self.drain().await;
            }
            self.device.apply(self.settings, settings).await?;
            let change = std::mem::replace(&mut self.settings, settings).change_to(settings);
            match change.alters_framing() {
                true => self.port.emit(Event::Settings(by, settings)),
                false => self.port.emit_throttled(Event::Settings(by, settings)),
            }
        }
        self.port.layers.set(layers);
        Ok(())
    }
}

/// What to write next, and the pause that follows it. CR LF is one line end.
fn next_piece(bytes: &[u8], pacing: Pacing) -> (&[u8], Option<Duration>) {
    let ends_line = |at: usize| bytes[at] == b'\n' || bytes.get(at + 1) != Some(&b'\n');
    let searched = match (pacing.char_delay, pacing.line_delay) {
        (None, None) => return (bytes, None),
        (Some(_), _) => &bytes[..1],
        (None, Some(_)) => bytes,
    };
    match memchr::memchr2_iter(b'\r', b'\n', searched).find(|&at| ends_line(at)) {
        Some(at) => (&bytes[..=at], pacing.line_delay.max(pacing.char_delay)),
        None => (searched, pacing.char_delay),
    }
}
