//! Keeps the key table, the parser, the sample, the schema and the reference in step.

use super::*;
use crate::config::keys::Section;

const SAMPLE: &str = include_str!("../../../config/rackline.toml");
const SCHEMA: &str = include_str!("../../../config/rackline.schema.json");
const REFERENCE: &str = include_str!("../../../docs/configuration.md");

#[test]
fn the_sample_serves_nothing_as_it_comes() {
    assert_clean(SAMPLE);
    assert_eq!(loaded(SAMPLE).config, loaded("").config);
}

#[test]
fn the_examples_in_the_sample_work() {
    let uncomment = |line: &'static str| match line.strip_prefix('#') {
        Some(example) if !example.starts_with(' ') => example,
        _ => line,
    };
    let text = SAMPLE.lines().map(uncomment).collect::<Vec<_>>().join("\n");
    assert_clean(&text);
    assert_eq!(loaded(&text).config.ports.len(), 4);
}

#[test]
fn the_schema_file_is_current() {
    let shipped: serde_json::Value = serde_json::from_str(SCHEMA).unwrap();
    let current = schema();
    assert!(
        shipped == current,
        "config/rackline.schema.json should be:\n{current:#}"
    );
}

#[test]
fn the_reference_names_every_key() {
    for key in Section::ALL.into_iter().flat_map(Section::names) {
        assert!(REFERENCE.contains(&format!("`{key}`")), "{key}");
    }
}

#[test]
fn the_examples_in_the_reference_work() {
    let blocks: Vec<_> = REFERENCE.split("```toml").skip(1).collect();
    assert!(!blocks.is_empty());
    for block in blocks {
        assert_clean(block.split_once("```").unwrap().0);
    }
}

/// No key takes a fraction, so a key that accepts one is not being read.
#[test]
fn every_key_in_the_table_is_read() {
    for section in Section::ALL {
        for key in section.names() {
            let table = match section {
                Section::Root => "",
                Section::Server => "[server]",
                Section::Port => "[ports.a]",
                Section::Defaults => "[defaults]",
                Section::Listener => "[ports.a.telnet]",
                Section::Usb => "[ports.a.usb]",
                Section::Rs485 => "[ports.a.rs485]",
                Section::Ipmi => "[ports.a.ipmi]",
                Section::DeviceTls => "[ports.a.device_tls]",
                Section::Power => "[ports.a.power]",
                Section::Web => "[server.web]",
                Section::Metrics => "[server.metrics]",
                Section::Group => "[groups.g]",
                Section::User => "[users.u]",
                Section::Sequence => "[sequences.s]",
                Section::Trigger => "[triggers.t]",
                Section::Step => "[[sequences.s.steps]]",
            };
            let companion = if key == "timeout" && section != Section::Power {
                "exec = ['x']"
            } else {
                ""
            };
            let text = format!("{table}\n{key} = 0.5\n{companion}");
            let errors = parse(&text).expect_err(&text).errors;
            let is_about_it = |error: &Diagnostic| {
                let summary = error.summary();
                summary.contains("main.toml:2: ") && summary.contains(" must be ")
            };
            assert!(errors.iter().any(is_about_it), "{text}\n{errors:#?}");
        }
    }
}
