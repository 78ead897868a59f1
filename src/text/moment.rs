//! A point in time as a person gives it: an age, or a date and a time of day.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

const DAY: Duration = Duration::from_secs(24 * 3600);
const FORMS: &str = "give an age such as 12h, or a time in UTC such as 03:07 or \"2026-12-24 03:07\"; \
                     it may end in an offset such as +01:00";

/// A time of day with no date is the last one that has passed.
pub fn moment(text: &str, now: SystemTime) -> Result<SystemTime, String> {
    let text = text.trim();
    match humantime::parse_duration(text) {
        Ok(age) => Ok(now.checked_sub(age).unwrap_or(UNIX_EPOCH).max(UNIX_EPOCH)),
        Err(_) => by_the_clock(text, now).ok_or_else(|| FORMS.into()),
    }
}

/// Whether it has no date, and so stands for that time on any day.
pub fn is_time_of_day(text: &str) -> bool {
    text.trim().find(':').is_some_and(|at| at <= 2)
}

fn by_the_clock(text: &str, now: SystemTime) -> Option<SystemTime> {
    let (date, time) = match text
        .split_once(['T', ' '])
        .filter(|_| !is_time_of_day(text))
    {
        Some((date, time)) => (Some(date), time),
        None if text.contains(':') => (None, text),
        None => (Some(text), "00:00"),
    };
    let (time, zone) = time.split_at(time.find(['Z', '+', '-']).unwrap_or(time.len()));
    let stamp = format!("{}T00:00:00Z", date.unwrap_or("2000-01-01"));
    let local = humantime::parse_rfc3339(&stamp).ok()? + since_midnight(time.trim())?;
    let utc = match zone.split_at_checked(1) {
        None | Some(("Z", "")) => local,
        Some(("+", offset)) => local - since_midnight(offset)?,
        Some(("-", offset)) => local + since_midnight(offset)?,
        Some(_) => return None,
    };
    if date.is_some() {
        return Some(utc.max(UNIX_EPOCH));
    }
    let of_day =
        |time: SystemTime| Some(time.duration_since(UNIX_EPOCH).ok()?.as_nanos() % DAY.as_nanos());
    let age = (of_day(now)? + DAY.as_nanos() - of_day(utc)?) % DAY.as_nanos();
    now.checked_sub(Duration::from_nanos(age as u64))
}

fn since_midnight(time: &str) -> Option<Duration> {
    let hours = if time.find(':')? == 1 { "0" } else { "" };
    let seconds = if time.len() <= "00:00".len() {
        ":00"
    } else {
        ""
    };
    let time = humantime::parse_rfc3339(&format!("1970-01-01T{hours}{time}{seconds}Z")).ok()?;
    time.duration_since(UNIX_EPOCH).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ages_dates_and_times_of_day() {
        let now = humantime::parse_rfc3339("2026-12-24T04:00:00Z").unwrap();
        let read =
            |text| moment(text, now).map(|t| humantime::format_rfc3339_millis(t).to_string());
        for (text, meant) in [
            ("12h", "2026-12-23T16:00:00.000Z"),
            ("1h 30m", "2026-12-24T02:30:00.000Z"),
            ("9999years", "1970-01-01T00:00:00.000Z"),
            ("2026-12-01", "2026-12-01T00:00:00.000Z"),
            ("2026-12-24 03:07", "2026-12-24T03:07:00.000Z"),
            ("2026-12-24T03:07:41.120Z", "2026-12-24T03:07:41.120Z"),
            ("2026-12-24 00:30+01:00", "2026-12-23T23:30:00.000Z"),
            ("2026-12-24 03:07:09 -05:00", "2026-12-24T08:07:09.000Z"),
            ("3:07", "2026-12-24T03:07:00.000Z"),
            ("03:07 +01:00", "2026-12-24T02:07:00.000Z"),
            ("23:15", "2026-12-23T23:15:00.000Z"),
            ("04:30+01:00", "2026-12-24T03:30:00.000Z"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(meant), "{text}");
        }
        for text in [
            "",
            "12",
            "yesterday",
            "2026-02-30",
            "25:00",
            "03:07+1",
            "é:é",
        ] {
            assert_eq!(read(text), Err(FORMS.into()), "{text}");
        }
    }
}
