//! Reads the config again, and applies it only if all of it is good.

use std::sync::Arc;
use std::time::Duration;

use super::last_good;
use super::report::Before;
use super::running::{DISK_LIMIT, Daemon, load_tls};
use crate::config::{self, Config, Loaded, Report, Sources};
use crate::error::Error;
use crate::frontend::tls::Tls;
use crate::port::State;
use crate::service::Reloaded;
use crate::sys::{self, journal, process};

/// Consoles do not wait for the last good config to reach a slow disk.
const SAVING_LIMIT: Duration = Duration::from_secs(2);

impl Daemon {
    pub(super) async fn reload(&mut self) -> Result<Reloaded, Error> {
        let (loaded, tls) = self.read_config().await.map_err(|report| {
            tracing::error!(
                "the reload failed, and nothing was changed: {}",
                report.summary()
            );
            self.registry.config_fault.replace(Some(report.summary()));
            self.registry.changes.notify_waiters();
            Error::invalid(format!(
                "the config was not reloaded, and nothing was changed\n{report}"
            ))
        })?;
        let log_level = &loaded.config.server.log_level;
        if *log_level != self.registry.config().server.log_level {
            journal::set_filter(log_level.as_ref().unwrap_or(&self.log_level));
        }
        let before = Before::new(&self.registry).await;
        let distrusted = self.frontends.set_tls(tls);
        self.registry.tls_fault.take();
        self.registry.config_fault.take();

        let mut warnings: Vec<_> = loaded
            .warnings
            .iter()
            .map(|warning| warning.summary())
            .collect();
        warnings.extend(self.needs_restart(&loaded.config));
        warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        let mut changes = self.apply(Arc::new(loaded.config), |_| {}).await;
        self.remember(loaded.sources).await;

        // These are in the journal already, but the admin is looking here.
        warnings.append(&mut changes.warnings);
        for port in changes
            .started
            .iter()
            .filter_map(|name| self.registry.port(name))
        {
            if let State::Down(cause) = port.state() {
                warnings.push(format!("{}: {cause}", port.name));
            }
        }
        warnings.extend(self.registry.listener_faults.borrow().values().cloned());
        let report = before
            .report(&self.registry, changes.ports, &distrusted)
            .await;
        process::release_memory_soon();
        tracing::info!("{}", report.summary);
        Ok(Reloaded { warnings, ..report })
    }

    async fn read_config(&self) -> Result<(Loaded, Option<Tls>), Report> {
        let file = self
            .file
            .clone()
            .ok_or_else(|| Report::message("the demo has no config file".into()))?;
        let reading = sys::off_thread(sys::Work::Disk, DISK_LIMIT, move || config::load(&file));
        let loaded = reading
            .await
            .map_err(|cause| Report::message(format!("cannot read the config: {cause}")))??;
        let tls = load_tls(&loaded.config).await.map_err(Report::message)?;
        Ok((loaded, tls))
    }

    fn needs_restart(&self, config: &Config) -> Vec<String> {
        let (old, new) = (&self.paths, &config.server.paths);
        let paths = [
            ("state_dir", &old.state_dir, &new.state_dir),
            ("log_dir", &old.log_dir, &new.log_dir),
            ("control_socket", &old.control_socket, &new.control_socket),
        ];
        let changed = paths.into_iter().filter(|(_, old, new)| old != new);
        changed
            .map(|(key, old, _)| {
                format!(
                    "{key} needs a restart; until then it stays {}",
                    old.display()
                )
            })
            .collect()
    }

    /// Keeps the config in force as the last good one.
    pub(super) async fn remember(&self, sources: Sources) {
        let Some(file) = self.file.clone() else {
            return;
        };
        // A power cut can leave a file empty, and that must not cost the last good one too.
        if self.registry.config().ports.is_empty() {
            return tracing::warn!("{} has no ports", file.display());
        }
        let state_dir = self.registry.config().server.paths.state_dir.clone();
        let saving = sys::off_thread(sys::Work::Disk, SAVING_LIMIT, move || {
            last_good::save(&file, &state_dir, sources)
        });
        if let Err(cause) = saving.await.map_err(String::from).flatten() {
            tracing::warn!("cannot keep the last good config: {cause}");
        }
    }
}
