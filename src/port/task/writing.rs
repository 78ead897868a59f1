//! Carries out the input queue on the device, one item after another.
//!
//! An item stays in the queue for as long as it waits for the line, so that it can still be dropped.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, sleep, sleep_until};

use super::breaking::{Breaking, Lost};
use super::draining::{Haste, drain};
use super::setting::Setting;
use crate::device::Device;
use crate::error::Error;
use crate::line::Settings;
use crate::port::client::Mail;
use crate::port::layers::Layer;
use crate::port::pacing::Pacer;
use crate::port::parts::Port;
use crate::port::queue::{Action, Item, Outcome};
use crate::proto::Window;
use crate::sys::{self, Alarm, LocalFuture};

/// What one port may write before the others get their turn.
const TURN: usize = 64 << 10;
/// The least that a departed client's input waits for a device that takes none.
const DEPARTED_PATIENCE: Duration = Duration::from_secs(10);
/// DTR stays low at least this long, so that a modem or a board notices it.
const HANGUP_TIME: Duration = Duration::from_millis(250);
/// How often the device is asked what it has sent: the longer it stands still, the more seldom.
const LOOK_PAUSES: (Duration, Duration) = (Duration::from_millis(5), Duration::from_secs(1));

/// Writes until the device is lost, and returns why; or `None` when it is no longer needed.
pub async fn run(port: &Port, device: &dyn Device, settings: Settings) -> Option<String> {
    // The rare steps are boxed, so that a port does not keep room for them all its life.
    let mut writing = Writing {
        port,
        device,
        setting: Box::pin(Setting::new(port, device, settings)).await,
        breaking: Breaking::new(port, device),
        pacer: Pacer::default(),
        draining: None,
        standstill: None,
        alarm: Alarm::default(),
        opened: Instant::now(),
    };
    loop {
        let outcome = match poll_fn(|cx| writing.poll(cx)).await {
            Job::Item(item) => {
                let is_hangup = matches!(item.action, Action::Line(change, Layer::Visit) if change.dtr == Some(false));
                let outcome = Box::pin(writing.carry_out(item)).await;
                if is_hangup && device.capabilities().ends_at_hangup {
                    return None;
                }
                outcome
            }
            Job::EndBreak => writing.breaking.let_go().await,
            Job::Disown => {
                Box::pin(writing.setting.disown()).await;
                Ok(())
            }
            Job::Idle => return None,
            Job::Lost(error) => Err(Lost(sys::cause(error))),
        };
        if let Err(Lost(cause)) = outcome {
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
    Lost(io::Error),
}

struct Writing<'a> {
    port: &'a Port,
    device: &'a dyn Device,
    setting: Setting<'a>,
    breaking: Breaking<'a>,
    pacer: Pacer,
    draining: Option<(Haste, LocalFuture<'a, Outcome>)>,
    /// While the device holds input or takes none: how much it holds, and since when.
    standstill: Option<(usize, Instant)>,
    alarm: Alarm,
    opened: Instant,
}

/// A BREAK that has begun was sent, even if the device is closed before its end.
struct Succeeds(Option<Item>);

impl Drop for Succeeds {
    fn drop(&mut self) {
        if let Some(item) = self.0.take() {
            item.succeed();
        }
    }
}

/// How far the item at the head of the queue has come.
enum Step {
    Wrote(usize),
    Blocked,
    /// It is to be taken out of the queue, and carried out unless this is an error.
    Due(Outcome),
}

impl Writing<'_> {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Job> {
        let mut is_blocked = false;
        self.fit_window(None);
        let job = self.poll_job(cx, &mut is_blocked);
        if job.is_pending() {
            self.watch_progress(cx, is_blocked);
        }
        job
    }

    /// Writes data until something else is due.
    fn poll_job(&mut self, cx: &mut Context<'_>, is_blocked: &mut bool) -> Poll<Job> {
        let port = self.port;
        if port.standing.is_leaving() {
            return Poll::Ready(Job::Idle);
        }
        let mut spent = 0;
        while spent < TURN {
            if self.breaking.is_overdue(cx) {
                return Poll::Ready(Job::EndBreak);
            }
            let mut queue = port.input.queue.borrow_mut();
            queue.settle_hold();
            if self.setting.has_owner_left() {
                let is_urgent = queue.next().is_some_and(|(_, item)| item.urgent);
                let haste = if is_urgent { Haste::Brief } else { Haste::None };
                return self.poll_drained(cx, haste).map(|_| Job::Disown);
            }
            let was_full = queue.is_full();
            let Some((at, item)) = queue.next() else {
                drop(queue);
                if port.may_idle() {
                    return self.poll_drained(cx, Haste::None).map(|_| Job::Idle);
                }
                self.draining = None;
                self.keep_awake(cx);
                return Poll::Pending;
            };
            let reason = item
                .command
                .as_mut()
                .and_then(|terms| terms.drops_earlier.take());
            if let Some(reason) = reason.filter(|_| item.check().and(self.breaking.check()).is_ok())
            {
                let since = item.since;
                drop(queue);
                port.drop_input_from_before(since, &reason);
                continue;
            }
            let outcome = match ready!(self.poll_item(cx, item)) {
                Err(error) => return Poll::Ready(Job::Lost(error)),
                Ok(Step::Due(outcome)) => outcome,
                Ok(Step::Wrote(count)) => {
                    spent += count;
                    continue;
                }
                Ok(Step::Blocked) => {
                    *is_blocked = true;
                    return Poll::Pending;
                }
            };
            let item = queue.remove(at);
            drop(queue);
            if was_full {
                port.wake_clients();
            }
            match (item, outcome) {
                (Some(item), Err(reason)) => port.fail(vec![item], &reason),
                (Some(item), _) if item.is_data() => item.succeed(),
                (Some(item), _) => return Poll::Ready(Job::Item(item)),
                (None, _) => {}
            }
        }
        sys::give_way(cx);
        Poll::Pending
    }

    /// Gives the device the window of whoever is `typing`, typed last, or may type.
    fn fit_window(&self, typing: Option<Window>) {
        let port = self.port;
        if self.device.capabilities().has_window {
            let of_any = || {
                port.seats
                    .borrow()
                    .writers()
                    .find_map(|writer| writer.window.get())
            };
            let window = typing
                .or_else(|| port.typist()?.window.get())
                .or_else(of_any);
            window.inspect(|&window| self.device.set_window(window));
        }
    }

    /// Queues `idle_send` once the line has been silent for long enough.
    fn keep_awake(&mut self, cx: &mut Context<'_>) {
        let (port, config) = (self.port, self.port.config.borrow());
        let Some(text) = &config.idle_send else {
            return;
        };
        let silence = port
            .last_activity()
            .map(|last| last.elapsed().unwrap_or_default());
        let silence = silence.unwrap_or(Duration::MAX).min(self.opened.elapsed());
        let left = config.idle_send_after.saturating_sub(silence);
        if !left.is_zero() {
            if self.alarm.has_come(cx, Instant::now() + left) {
                cx.waker().wake_by_ref();
            }
        } else if port.transfer_conflict().is_ok() && port.input.queue.borrow().holder.is_none() {
            port.type_unasked(text.bytes());
        }
    }

    fn poll_item(&mut self, cx: &mut Context<'_>, item: &mut Item) -> Poll<io::Result<Step>> {
        if let Err(reason) = item.check() {
            return Poll::Ready(Ok(Step::Due(Err(reason))));
        }
        let outcome = match item.action {
            _ if !item.rest().is_empty() => return self.poll_write(cx, item),
            Action::BreakOn if self.breaking.is_held() => Ok(()),
            Action::Break(_) | Action::BreakOn => match (self.breaking.check(), item.urgent) {
                (Err(reason), _) => Err(reason),
                (Ok(()), false) => ready!(self.poll_drained(cx, Haste::None)),
                (Ok(()), true) => ready!(self.poll_drained(cx, Haste::Urgent)),
            },
            Action::Line(change, layer)
                if self.setting.would_alter(change, layer) && !self.breaking.is_held() =>
            {
                let haste = if item.urgent {
                    Haste::Brief
                } else {
                    Haste::None
                };
                // The change may be the very thing that frees a stuck line.
                let _ = ready!(self.poll_drained(cx, haste));
                Ok(())
            }
            _ => Ok(()),
        };
        Poll::Ready(Ok(Step::Due(outcome)))
    }

    fn poll_drained(&mut self, cx: &mut Context<'_>, haste: Haste) -> Poll<Outcome> {
        self.draining.take_if(|(earlier, _)| *earlier != haste);
        let (port, device) = (self.port, self.device);
        let start = || (haste, Box::pin(drain(port, device, haste)) as _);
        let outcome = ready!(self.draining.get_or_insert_with(start).1.as_mut().poll(cx));
        self.draining = None;
        Poll::Ready(outcome)
    }

    fn poll_write(&mut self, cx: &mut Context<'_>, item: &mut Item) -> Poll<io::Result<Step>> {
        let (port, pacing) = (self.port, item.pacing());
        self.draining = None;
        if !self.pacer.may_write(cx, item.rest()[0]) {
            return Poll::Pending;
        }
        self.fit_window(item.client.window.get());
        let (piece, pause) = pacing.next_piece(item.rest());
        let Poll::Ready(count) = self.device.poll_write(cx, piece)? else {
            return Poll::Ready(Ok(Step::Blocked));
        };
        let on_the_wire = match self.device.capabilities().has_baud_rate {
            true => port.settings().time_to_send(count),
            false => Duration::ZERO,
        };
        let pause = pause.filter(|_| count == piece.len());
        self.pacer
            .wrote(&piece[..count], pacing, on_the_wire, pause);
        port.note_typist(&item.client);
        if let Some(last) = item.rest()[..count].iter().rfind(|&&byte| byte != 0) {
            // ^C, ^D, ^U and ^Z leave no line behind either.
            port.input
                .is_mid_line
                .set(!b"\r\n\x03\x04\x15\x1a".contains(last));
        }
        item.written += count;
        item.client.last_drop.borrow_mut().clear();
        port.input.in_flight.borrow_mut().add(&item.client, count);
        port.input.last_written.set(Some(SystemTime::now()));
        self.standstill = None;
        Poll::Ready(Ok(Step::Wrote(count)))
    }

    async fn carry_out(&mut self, item: Item) -> Result<(), Lost> {
        let outcome = match item.action {
            Action::Break(length) => match self.breaking.begin(&item.client, length).await {
                Ok(end) => {
                    let _sent = Succeeds(Some(item));
                    sleep_until(end).await;
                    return self.breaking.end().await;
                }
                Err(reason) => Err(reason),
            },
            Action::BreakOn if self.breaking.is_held() => Ok(()),
            Action::BreakOn => self.breaking.hold(&item.client).await,
            Action::BreakOff => Ok(self.breaking.let_go().await?),
            Action::Line(change, Layer::Visit) => {
                match self
                    .setting
                    .change(&item.client, change, Layer::Visit)
                    .await
                {
                    Ok(())
                        if change.dtr == Some(false)
                            && self.device.capabilities().has_modem_lines =>
                    {
                        sleep(HANGUP_TIME).await
                    }
                    Ok(()) => {}
                    Err(reason) => self.port.refuse_visit(&reason),
                }
                Ok(())
            }
            Action::Line(change, layer) => self.setting.change(&item.client, change, layer).await,
            Action::Data(..) | Action::Key(_) | Action::Hold => Ok(()),
        };
        match outcome {
            Ok(()) => item.succeed(),
            Err(reason) => self.port.fail(vec![item], &reason),
        }
        Ok(())
    }

    /// Counts what the device has sent, and notices when it has stopped.
    fn watch_progress(&mut self, cx: &mut Context<'_>, is_blocked: bool) {
        let held = self.port.count_sent_input();
        self.standstill.take_if(|(then, _)| held < *then);
        if held == 0 && !is_blocked {
            self.standstill = None;
            return;
        }
        let now = Instant::now();
        let (_, since) = *self.standstill.get_or_insert((held, now));
        if held > 0 {
            let pause = ((now - since) / 2).clamp(LOOK_PAUSES.0, LOOK_PAUSES.1);
            self.alarm.has_come(cx, now + pause);
        }
        if is_blocked {
            self.drop_stuck_input(cx, since);
        }
    }

    fn drop_stuck_input(&mut self, cx: &mut Context<'_>, stuck_since: Instant) {
        let queue = self.port.input.queue.borrow();
        let departed = queue
            .items()
            .filter_map(|item| Some((item.client.gone.get()?, &item.client)));
        let Some((gone, client)) = departed.min_by_key(|(gone, _)| *gone) else {
            return;
        };
        let step = self.device.capabilities().step;
        let patience = DEPARTED_PATIENCE.max(self.port.settings().time_to_send(step));
        let deadline = (stuck_since + patience).max(gone + DEPARTED_PATIENCE);
        if self.alarm.has_come(cx, deadline) {
            let client = client.clone();
            drop(queue);
            let mut reason = format!(
                "the device took nothing for {} s",
                DEPARTED_PATIENCE.as_secs()
            );
            if let more @ 1.. = (patience - DEPARTED_PATIENCE).as_secs() {
                reason += &format!(", nor in the {more} s more that its rate allows for");
            }
            self.port.drop_input_of(&client, &Error::timed_out(&reason));
            client.post(Mail::Evicted(reason));
        }
    }
}
