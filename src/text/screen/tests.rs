use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::text::Encoding;
use crate::text::testing::seeded;

const SMALL: Size = Size { cols: 12, rows: 6 };

fn model(window: Option<Size>, bytes: &[u8]) -> Screen {
    let mut screen = Screen::new(window, Encoding::BYTES, false);
    screen.feed(bytes);
    screen
}

fn paint(screen: &Screen, terminal: &Tracker, overlay: &str) -> Vec<u8> {
    screen.paint(&Canvas {
        terminal,
        window: Some(SMALL),
        encoding: Encoding::BYTES,
        is_first: false,
        overlay: overlay.as_bytes(),
    })
}

/// The cells and the cursor of a terminal that got these bytes.
fn shown(bytes: &[u8]) -> (Vec<Vec<avt::Cell>>, avt::Cursor) {
    let mut terminal = avt::Terminal::new(SMALL.cols, SMALL.rows).unwrap();
    terminal.feed(&*String::from_utf8_lossy(bytes));
    let rows = terminal
        .screen()
        .visible_rows()
        .map(|row| row.cells().to_vec());
    (rows.collect(), terminal.cursor())
}

#[rustfmt::skip]
const PIECES: [&str; 24] = [
    "text ", "a long run of text", "é", "\r\n", "\n", "\x08", "\t", "\x1b[H", "\x1b[3;9H", "\x1b[6;12H",
    "\x1b[2J", "\x1b[K", "\x1b[1;31;44m", "\x1b[38;5;200m", "\x1b[m", "\x1b[2;5r", "\x1b[r", "\x1bM",
    "\x1b(0lqk\x1b(B", "\x1b[?25l", "\x1b[2L", "\x1b[4h", "\x1b[4l", "\x1b[3b",
];

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_terminal_that_joins_at_any_byte_ends_up_like_the_first(
        pieces in proptest::collection::vec(select(&PIECES[..]), 0..30),
        cut in any::<proptest::sample::Index>(),
    ) {
        let stream = pieces.concat().into_bytes();
        let (before, after) = stream.split_at(cut.index(stream.len() + 1));
        let painted = paint(&model(Some(SMALL), before), &Tracker::default(), "");
        prop_assert_eq!(shown(&[&painted, after].concat()), shown(&stream));
    }
}

#[test]
fn an_overlay_leaves_no_trace_once_the_screen_is_painted_again() {
    let drawn = b"\x1b[?1049h\x1b[2;4r\x1b[5;5H\x1b7\x1b[31m\x1b[2;2Hred";
    let (screen, mut terminal) = (model(Some(SMALL), drawn), Tracker::default());
    terminal.feed(drawn, |_, _| {});
    let covered = [&drawn[..], &paint(&screen, &terminal, "[hello]")].concat();
    assert_eq!(shown(&covered).0[0][1].char(), 'h');
    let later = b"x\n\n\ny\x1b8z";
    let restored = [&covered[..], &paint(&screen, &terminal, ""), later].concat();
    assert_eq!(shown(&restored), shown(&[&drawn[..], later].concat()));
}

#[test]
fn a_guessed_size_grows_with_the_layout_but_not_with_a_search_for_the_corner() {
    let size = |bytes| model(None, bytes).size();
    assert_eq!(
        size(b"\x1b[999;999H\x1b[255;255H\x1b[8;90;200t"),
        Size { cols: 80, rows: 24 }
    );
    assert_eq!(size(b"\x1b[25;1H"), Size { cols: 80, rows: 25 });
    assert_eq!(model(Some(SMALL), b"\x1b[25;1H").size(), SMALL);
}

#[test]
fn text_shows_line_drawing_and_no_stray_byte() {
    let screen = model(None, b"\x1b[H\x1b)0\x0elqk\x0f \xff\xe2\x80\xae.");
    assert!(screen.rows()[0].starts_with("┌─┐ \u{fffd}"));
    assert!(!screen.rows()[0].contains('\u{202e}'));
}

#[test]
fn a_screen_is_over_when_its_program_has_gone() {
    let lines = "line\r\n".repeat(49);
    let is_over = |text: String| model(None, text.as_bytes()).is_over();
    assert!(
        is_over(format!("\x1b[H{lines}")) && is_over("\x1b[?1049h\x1b[Hvi\x1b[?1049l$ ".into())
    );
    assert!(!is_over(format!("\x1b[?1049h{lines}")) && !is_over(format!("\x1b[2;9r{lines}")));
}

#[test]
fn colours_and_line_editing_are_no_drawing() {
    let mut detector = DrawingDetector::default();
    assert!(!detector.finds_drawing(b"\x1b[1;32mOK\x1b[m\r\x1b[K\x1b[A\x1b[?2004h\x1b[6n\x1b[1"));
    assert!(detector.finds_drawing(b";1H"));
}

#[test]
fn a_terminal_is_given_back_only_what_was_taken() {
    let restored = |bytes: &[u8]| {
        let mut terminal = Tracker::default();
        terminal.feed(bytes, |_, _| {});
        terminal.restore()
    };
    assert_eq!(
        restored(b"\x1b[1mbold\x1b[0m\x1b[?25l\x1b[?25h\x1b[?1049h\x1b[?1049l"),
        ""
    );
    assert_eq!(
        restored(b"\x1b[?1049h\x1b[?25l\x1b[?1000;1006h\x1b[2;9r\x1b[41m\x1b]0;tit"),
        "\x18\x1b[?6l\x1b[r\x1b[?1049l\x1b[?25h\x1b[?1000l\x1b[?1006l\x1b[m"
    );
}

#[test]
fn an_answer_is_found_among_keys_only_if_it_is_expected() {
    let input = b"a\x1b[A\x1b]11;rgb:0/0/0\x1b\\\x1b[3;4Rb";
    let found = |wanted| first_answer(input, |query| query == wanted).map(|(_, at)| &input[at]);
    assert_eq!(found(Query::Position), Some(&b"\x1b[3;4R"[..]));
    assert_eq!(found(Query::Setting), Some(&b"\x1b]11;rgb:0/0/0\x1b\\"[..]));
    assert_eq!(found(Query::Attributes), None);
}
