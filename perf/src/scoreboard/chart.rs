//! The scoreboard as an SVG bar chart.

use anyhow::{Result, ensure};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::results::{Board, Entry, Outcome};
use super::tables::rounded;

const WIDTH: i32 = 1000;
const LABELS: i32 = 450;
const TOP: i32 = 96;
const HEADING: i32 = 30;
/// The distance from one bar to the next in a row.
const PITCH: i32 = 13;
const BAR: i32 = 10;
/// The space above and below a row's bars.
const MARGIN: i32 = 3;
const INK: RGBColor = RGBColor(36, 41, 47);
const FAINT: RGBColor = RGBColor(222, 226, 230);
const BAND: RGBColor = RGBColor(246, 248, 250);
const AHEAD: RGBColor = RGBColor(0, 114, 178);
const BEHIND: RGBColor = RGBColor(213, 94, 0);

/// One peer's ratio on one row.
struct Bar<'a> {
    peer: &'a str,
    ratio: f64,
    lost: bool,
}

/// One line of the chart: a section's heading, or a row's title and bars.
enum Line<'a> {
    Heading(&'static str),
    Bars(&'a str, Vec<Bar<'a>>),
}

impl Line<'_> {
    fn bars(&self) -> &[Bar<'_>] {
        match self {
            Self::Heading(_) => &[],
            Self::Bars(_, bars) => bars,
        }
    }

    fn height(&self) -> i32 {
        match self {
            Self::Heading(_) => HEADING,
            Self::Bars(_, bars) => PITCH * bars.len() as i32 + 2 * MARGIN,
        }
    }
}

/// A row's bars: against `Arc` on both allocators, the strongest peer that a target names, the
/// strongest of all, and every peer that is ahead.
fn bars(row: &Outcome) -> Vec<Bar<'_>> {
    let (rivals, ahead) = (row.rivals(), row.peers_ahead());
    let chosen = [row.entry("Arc"), row.entry("Arc+mi"), row.best_peer(&row.targets)];
    let chosen: Vec<_> = chosen.into_iter().flatten().chain(rivals.first().copied()).collect();
    let among = |peers: &[&Entry], name: &str| peers.iter().any(|peer| peer.name == name);
    let bars = row.entries.iter().filter(|peer| among(&rivals, &peer.name)).map(|peer| Bar {
        peer: &peer.name,
        ratio: row.ratio(peer),
        lost: among(&ahead, &peer.name),
    });
    bars.filter(|bar| bar.lost || among(&chosen, bar.peer)).collect()
}

fn lines(board: &Board) -> Vec<Line<'_>> {
    let mut lines = Vec::new();
    for rows in board.rows.chunk_by(|a, b| a.group == b.group) {
        let drawn = rows.iter().map(|row| Line::Bars(&row.title, bars(row)));
        let drawn: Vec<_> = drawn.filter(|line| !line.bars().is_empty()).collect();
        if !drawn.is_empty() {
            lines.push(Line::Heading(rows[0].group.labels().1));
            lines.extend(drawn);
        }
    }
    lines
}

/// A ratio's place on the axis. A peer's memory can read 0, so the axis has an end.
fn octave(ratio: f64) -> f64 {
    ratio.log2().max(-8.0)
}

fn tick(octave: i32) -> String {
    match octave {
        ..0 => format!("1/{}", 2f64.powi(-octave)),
        _ => format!("{}x", 2f64.powi(octave)),
    }
}

fn font(size: u32, weight: FontStyle, anchor: HPos) -> TextStyle<'static> {
    ("sans-serif", size, weight).into_font().color(&INK).pos(Pos::new(anchor, VPos::Center))
}

/// Draws the ratios of each row that has a peer, as bars from 1 on a logarithmic axis.
pub fn render(board: &Board) -> Result<String> {
    let lines = lines(board);
    ensure!(!lines.is_empty(), "none of the rows measured appears in the chart");
    let octaves = lines.iter().flat_map(Line::bars).map(|bar| octave(bar.ratio));
    let (least, most) =
        octaves.fold((-0.5, 1.0), |(least, most): (f64, f64), at| (least.min(at), most.max(at)));
    // Room on the right for the label beside the longest bar.
    let (left, right) = (f64::from(LABELS + 20), f64::from(WIDTH - 130));
    let x = |octave: f64| (left + (octave - least) / (most - least) * (right - left)) as i32;
    let tops = lines.iter().scan(TOP, |y, line| Some(std::mem::replace(y, *y + line.height())));
    let placed: Vec<_> = lines.iter().zip(tops).collect();
    let bottom = TOP + lines.iter().map(Line::height).sum::<i32>();

    let mut svg = String::new();
    let size = (WIDTH as u32, (bottom + 36) as u32);
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    area.fill(&WHITE)?;
    let plain = |size, anchor| font(size, FontStyle::Normal, anchor);
    let title = "Each peer's time or memory, divided by tallyrc's";
    area.draw_text(title, &font(24, FontStyle::Bold, HPos::Left), (16, 24))?;
    let subtitle = format!("{}; median of {}; +mi is on mimalloc", board.machine, board.samples);
    area.draw_text(&subtitle, &plain(15, HPos::Left), (16, 50))?;
    let legend =
        [("tallyrc is ahead or level", AHEAD, 24), ("a thread-safe peer is ahead", BEHIND, 46)];
    for (label, colour, y) in legend {
        area.draw(&Rectangle::new([(WIDTH - 230, y - 5), (WIDTH - 212, y + 5)], colour.filled()))?;
        area.draw_text(label, &plain(15, HPos::Left), (WIDTH - 204, y))?;
    }
    for &(line, top) in placed.iter().step_by(2).filter(|(line, _)| !line.bars().is_empty()) {
        area.draw(&Rectangle::new([(16, top), (WIDTH - 16, top + line.height())], BAND.filled()))?;
    }
    for octave in least.ceil() as i32..=most.floor() as i32 {
        let (at, colour) = (x(octave.into()), if octave == 0 { INK } else { FAINT });
        area.draw(&PathElement::new([(at, TOP), (at, bottom)], colour))?;
        for y in [TOP - 12, bottom + 14] {
            area.draw_text(&tick(octave), &plain(14, HPos::Center), (at, y))?;
        }
    }
    for (line, top) in placed {
        let middle = top + line.height() / 2;
        let (text, style, at) = match line {
            Line::Heading(text) => (text, font(17, FontStyle::Bold, HPos::Left), (16, middle + 4)),
            Line::Bars(title, _) => (title, plain(15, HPos::Left), (28, middle)),
        };
        area.draw_text(text, &style, at)?;
        for (bar, top) in line.bars().iter().zip((top + MARGIN + 1..).step_by(PITCH as usize)) {
            let (end, colour) = (x(octave(bar.ratio)), if bar.lost { &BEHIND } else { &AHEAD });
            area.draw(&Rectangle::new([(x(0.0), top), (end, top + BAR)], colour.filled()))?;
            let label = format!("{} {}", rounded(bar.ratio), bar.peer);
            let style = plain(13, HPos::Left).color(if bar.lost { &BEHIND } else { &INK });
            area.draw_text(&label, &style, (end.max(x(0.0)) + 5, top + BAR / 2 + 1))?;
        }
    }
    area.present()?;
    drop(area);
    Ok(svg)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scoreboard::results::is_rival;
    use crate::scoreboard::results::tests::whole_board;

    #[test]
    fn every_row_with_a_peer_is_drawn_even_when_it_is_won() {
        let board = whole_board(|_, _| 2.0);
        let svg = render(&board).unwrap();
        for row in board.rows.iter().filter(|row| row.entries.len() > 1) {
            assert!(svg.contains(&row.title), "{} is missing", row.name);
        }
    }

    #[test]
    fn every_loss_to_a_thread_safe_peer_is_drawn_with_its_name() {
        let board = whole_board(|_, _| 0.5);
        let svg = render(&board).unwrap();
        let peers = || board.rows.iter().flat_map(|row| &row.entries[1..]).map(|peer| &peer.name);
        for name in peers() {
            let losses = peers().filter(|&peer| peer == name && is_rival(peer)).count();
            let label = format!("\n0.50 {}\n", name.replace('<', "&lt;").replace('>', "&gt;"));
            assert_eq!(svg.matches(&label).count(), losses, "{name}");
        }
    }

    #[test]
    fn figures_of_zero_do_not_break_the_axis() {
        let mut board = whole_board(|row, _| if row == "slot/replace-large" { 0.0 } else { 2.0 });
        board.rows[0].entries[0].samples = vec![0.0];
        let svg = render(&board).unwrap();
        assert!(svg.contains("0.00 hazarc") && !svg.contains("inf") && !svg.contains("NaN"));
    }
}
