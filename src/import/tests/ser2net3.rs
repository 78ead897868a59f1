//! The `ser2net.conf` of ser2net 2 and 3.

use super::{SER2NET3, allowed, assert_refused, import};
use crate::config::{Banner, LogMode, Sharing};

#[test]
fn ports_carry_over_with_defaults_banners_and_continuation_lines() {
    let out = import(SER2NET3);
    assert_eq!(
        out.ports(),
        [
            "ttyUSB0 /dev/ttyUSB0 9600 7E1 Telnet=[::]:7001",
            "pci-0000-00-14.0-usb-0-2-1.0-port0 /dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0 \
         19200 8N1 rtscts Rfc2217=127.0.0.1:7002",
            "ttyUSB2 /dev/ttyUSB2 19200 8N2 xonxoff Raw=[::]:7003",
        ]
    );
    let (first, meter) = (out.port("ttyUSB0"), out.port("ttyUSB2"));
    assert_eq!(
        first.access.banner,
        Banner::Text("port 7001 on /dev/ttyUSB0 at 9600E71\r\n".into())
    );
    assert_eq!(
        (first.sharing, meter.sharing),
        (Sharing::Takeover, Sharing::Exclusive)
    );
    assert_eq!(out.config.ports[1].max_clients, 3);
    assert_eq!(meter.log.mode, LogMode::Raw);
    assert_eq!(allowed(&meter.listeners[0].access), "192.0.2.7/32");
    out.assert_note(10, "the trace file is not kept");
    out.assert_note(11, "`controlport`");
}

#[test]
fn a_colon_ends_the_device_only_where_options_begin() {
    for device in [
        "/dev/a",
        "/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1.0-port0",
        "/dev/serial/by-id/usb-JTAG_F4:12:FA-if00",
    ] {
        for (options, baud, allow) in [
            ("", 9600, "any"),
            (":", 9600, "any"),
            (":300", 300, "any"),
            (":tr=t,remaddr=::1,0;::2,0,300", 300, "::1/128 ::2/128"),
            (":300,remaddr=::1,0 # was 1200", 300, "::1/128"),
            (":remaddr=::ffff:192.0.2.1,0", 9600, "192.0.2.1/32"),
        ] {
            let out = import(&format!("::1,2000:raw:0:{device}{options}\n"));
            let port = &out.config.ports[0];
            assert_eq!(
                (port.device.to_string().as_str(), port.settings.baud),
                (device, baud)
            );
            assert_eq!(allowed(&port.listeners[0].access), allow);
            assert_eq!(port.listeners[0].address.to_string(), "[::1]:2000");
        }
    }
}

#[test]
fn a_named_device_names_the_port() {
    let out = import("DEVICE:ups:/dev/x:y\nDEFAULT:rtscts:true\ntcp,1:raw:0:ups:-RTSCTS\n");
    assert_eq!(out.ports(), ["ups /dev/x:y 9600 8N1 Raw=[::]:1"]);
}

#[test]
fn a_port_that_is_off_or_clashes_is_disabled_under_its_own_name() {
    let out =
        import("1:off:0:/dev/a\n2:raw:0:/dev/a\n192.0.2.1,2:raw:0:/dev/b\n3:rawlp:0:/dev/lp0\n");
    assert_eq!(
        out.ports(),
        [
            "a /dev/a 9600 8N1 Raw=[::]:1 disabled",
            "a-2 /dev/a 9600 8N1 Raw=[::]:2",
            "b /dev/b 9600 8N1 Raw=192.0.2.1:2 disabled",
            "lp0 /dev/lp0 9600 8N1 disabled",
        ]
    );
    out.assert_note(3, "`a-2` already listens");
}

#[test]
fn two_spellings_of_one_device_become_one_port() {
    let out = import("1:raw:0:/dev/null\n2:telnet:0:/dev/../dev/null\n");
    assert_eq!(
        out.ports(),
        ["null /dev/null 9600 8N1 Telnet=[::]:2 Raw=[::]:1"]
    );
}

#[test]
fn a_stray_line_ends_the_import() {
    assert_refused(
        "1:raw:0:/dev/a:9600\n  remaddr=192.0.2.1\n",
        &[],
        "old:2: this line is not",
    );
}

#[test]
fn a_banner_with_a_dot_in_its_name_is_no_part_of_the_path() {
    let out = import("BANNER:lab.1:hi\n1:telnet:0:/dev/a:lab.1\n");
    assert_eq!(out.ports(), ["a /dev/a 9600 8N1 Telnet=[::]:1"]);
}
