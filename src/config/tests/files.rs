//! Includes, stored sources and the daemon's paths.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use super::*;

/// A temporary folder. Its name has brackets, which an include must not take for a glob.
struct Folder(PathBuf);

impl Folder {
    fn new(test: &str) -> Self {
        let name = format!("rackline-[{test}]-{}", std::process::id());
        let path = std::env::temp_dir().join(name);
        fs::create_dir_all(path.join("d")).unwrap();
        Self(path)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.join(name);
        fs::write(&path, content).unwrap();
        path
    }

    fn load(&self, main: &str) -> Result<Loaded, Report> {
        load(&self.write("main.toml", main))
    }

    #[track_caller]
    fn assert_error(&self, main: &str, part: &str) {
        assert_one(&self.load(main).expect_err(main).errors, part, main);
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).ok();
    }
}

#[test]
fn includes_nest_and_each_file_is_read_once() {
    let folder = Folder::new("nest");
    let back = "server.include = ['../main.toml', 'more']\nports.x.device = 'x'";
    folder.write("d/1.toml", back);
    folder.write("d/more", "ports.c.device = 'c'");
    folder.write("d/2.toml", "ports.b.device = 'b'");
    folder.write("d/.#2.toml", "an editor's lock");
    let main = format!("server.include = ['d/*.toml', 'no/*']\ndefaults.baud = 300\n{PORT}");
    let ports = folder.load(&main).unwrap().config.ports;
    let names: Vec<_> = ports.iter().map(|port| port.name.as_str()).collect();
    assert_eq!(names, ["a", "x", "c", "b"]);
    assert_eq!(ports[3].device, DeviceSpec::Path(folder.0.join("d/b")));
    assert_eq!(ports[3].settings.baud, 300);
}

#[test]
fn a_name_in_two_files_is_an_error_that_names_both() {
    let folder = Folder::new("twice");
    for table in [
        PORT,
        "[users.a]",
        "sequences.a.steps = { dtr = true }",
        "triggers.a = { match = 'x', send = 'x' }",
    ] {
        folder.write("other", table);
        let main = format!("server.include = 'other'\n{table}");
        folder.assert_error(&main, "/other:1: ");
        folder.assert_error(&main, "/main.toml:2 (rename");
    }
}

#[test]
fn only_the_main_file_sets_the_server_and_the_defaults() {
    let folder = Folder::new("main-only");
    for text in ["server.ssh = 22", "defaults.baud = 300"] {
        folder.write("other", text);
        folder.assert_error("server.include = 'other'", "move it to the main file");
    }
}

#[test]
fn an_include_that_cannot_be_read_is_an_error() {
    let folder = Folder::new("unreadable");
    let fifo = std::process::Command::new("mkfifo")
        .arg(folder.0.join("fifo"))
        .status();
    assert!(fifo.unwrap().success());
    folder.write("half", vec![b'\n'; 1 << 20]);
    folder.write("other-half", vec![b'\n'; 1 << 20]);
    for (include, part) in [
        ("'missing'", "main.toml:1: cannot read"),
        ("'fifo'", "not a regular file"),
        ("'fif*'", "not a regular file"),
        ("'d'", "not a regular file"),
        ("'[d'", "not a glob"),
        ("'**/x'", "each level"),
        ("['half', 'other-half']", "2 MiB in all"),
    ] {
        folder.assert_error(&format!("server.include = {include}"), part);
    }
    let report = load(&folder.0.join("fifo")).unwrap_err();
    assert!(report.summary().ends_with("fifo: it is not a regular file"));
}

#[test]
fn includes_nest_eight_deep() {
    let folder = Folder::new("deep");
    for level in 1..=8 {
        let text = format!("server.include = '{}'", level + 1);
        folder.write(&level.to_string(), text);
    }
    folder.write("9", PORT);
    let loaded = folder.load("server.include = '2'").unwrap();
    assert_eq!(loaded.config.ports.len(), 1);
    folder.assert_error("server.include = '1'", "more than 8 deep");
}

#[test]
fn a_file_saved_on_windows_gives_the_same_config() {
    let folder = Folder::new("windows");
    let text = format!("{PORT}banner = '''\nCafé\nrack 4'''\n");
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [windows.as_bytes(), &utf16] {
        let config = load(&folder.write("main.toml", bytes)).unwrap().config;
        assert_eq!(config, loaded(&text).config);
    }
}

#[test]
fn symlinks_reveal_a_shared_device_but_cannot_spoil_a_stored_config() {
    let folder = Folder::new("links");
    let main = "server.include = 'other'\nports.a.device = 'tty'";
    let other = folder.write("other", "ports.b.device = 'link'");
    let good = folder.load(main).unwrap();
    let stored = serde_json::to_string(&good.sources).unwrap();

    symlink(folder.write("tty", ""), folder.0.join("link")).unwrap();
    folder.assert_error(main, "same device");
    fs::remove_file(other).unwrap();
    let restored: Sources = serde_json::from_str(&stored).unwrap();
    assert_eq!(restored.parse().unwrap().config, good.config);
}

#[test]
fn the_stored_form_of_sources_is_fixed() {
    let sources = Sources::from_text(Path::new("/a.toml"), "[server]");
    assert_eq!(
        serde_json::to_string(&sources).unwrap(),
        r#"{"files":[{"path":"/a.toml","text":"[server]"}]}"#
    );
}

#[test]
fn default_paths_come_from_systemd_then_xdg_then_home() {
    let paths = |environment: &str| {
        let paths = Paths::from_environment(|name| {
            let mut pairs = environment.split(' ').filter_map(|p| p.split_once('='));
            Some(pairs.find(|pair| pair.0 == name)?.1.to_owned())
        });
        [paths.state_dir, paths.log_dir, paths.control_socket].map(|p| p.display().to_string())
    };
    let xdg = "HOME=/h XDG_STATE_HOME=/s XDG_RUNTIME_DIR=/r";
    let systemd = format!("{xdg} STATE_DIRECTORY=/a:/z LOGS_DIRECTORY=/b RUNTIME_DIRECTORY=/c");
    assert_eq!(paths(&systemd), ["/a", "/b", "/c/control.sock"]);
    assert_eq!(
        paths(xdg),
        [
            "/s/rackline",
            "/s/rackline/logs",
            "/r/rackline/control.sock"
        ]
    );
    assert_eq!(
        paths("HOME=/h XDG_STATE_HOME=relative")[2],
        "/h/.local/state/rackline/control.sock"
    );
    assert_eq!(paths("")[0], "/var/lib/rackline");
}

#[test]
fn paths_are_salvaged_from_a_broken_file() {
    let folder = Folder::new("salvage");
    let expected = Paths {
        state_dir: folder.0.join("state"),
        control_socket: "/run/x.sock".into(),
        ..Paths::defaults()
    };
    let keys = "state_dir = 'state'\ncontrol_socket = '/run/x.sock' # here\n";
    let good = format!("[server]\n{keys}");
    assert_eq!(folder.load(&good).unwrap().config.server.paths, expected);
    for text in [
        format!("{good}log_dir = 7\nbuad = 1"),
        format!("{good}log_dir = '/unclosed\n[ports.a\nstate_dir = '/not/this'"),
        format!("{PORT}banner = '''\ntelnet = [1,\n{good}"),
        format!("[server\n{keys}"),
        "server.state_dir = 'state'\n?\nserver.control_socket = '/run/x.sock'".to_owned(),
    ] {
        let path = folder.write("main.toml", &text);
        assert_eq!(Paths::salvage(&path), expected, "{text}");
    }
    let latin1 = folder.write("main.toml", [b"# \xe9\n", good.as_bytes()].concat());
    assert_eq!(Paths::salvage(&latin1), expected);
    assert_eq!(Paths::salvage(&folder.0.join("none")), Paths::defaults());
}

#[test]
fn a_socket_path_must_fit_a_unix_address() {
    let text = |length| format!("server.control_socket = '/{}'", "x".repeat(length));
    assert_clean(&text(106));
    assert_error(&text(107), "107 bytes");
}
