//! Turns tracing's events into records for stderr or systemd's journal, at a level that can change.

mod sink;

use std::fmt::Debug;
use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{EnvFilter, Registry, reload};

use crate::config::LogFilter;
use crate::text::printable;
pub use sink::flush;

static FILTER: OnceLock<reload::Handle<EnvFilter, Registry>> = OnceLock::new();

pub fn start(filter: &LogFilter) {
    let (filter, handle) = reload::Layer::new(filter.build());
    if sink::start().is_ok() && FILTER.set(handle).is_ok() {
        let subscriber = tracing_subscriber::registry().with(filter).with(Journal);
        let _ = tracing::subscriber::set_global_default(subscriber);
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!("{panic}");
            flush(Duration::from_millis(100));
        }));
    }
}

pub fn set_filter(filter: &LogFilter) {
    FILTER.get().map(|handle| handle.reload(filter.build()));
}

/// A later value of a field takes the place of an earlier one.
#[derive(Clone, Default)]
struct Fields(Vec<(&'static str, String)>);

impl Fields {
    fn set(&mut self, name: &'static str, value: String) {
        self.0.retain(|(other, _)| *other != name);
        self.0.push((name, value));
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.set(field.name(), printable(value));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}

struct Journal;

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Journal {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        fields.0.shrink_to_fit();
        if let Some(span) = context.span(id) {
            span.extensions_mut().insert(fields);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        sink::submit(|| {
            let span = context.event_span(event);
            let of_span = span.and_then(|span| span.extensions().get::<Fields>().cloned());
            let mut fields = of_span.unwrap_or_default();
            event.record(&mut fields);
            let at = fields.0.iter().position(|(name, _)| *name == "message");
            sink::Record {
                time: SystemTime::now(),
                level: *event.metadata().level(),
                message: at.map(|at| fields.0.remove(at).1).unwrap_or_default(),
                fields: fields.0,
            }
        });
    }
}
