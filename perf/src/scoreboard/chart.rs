//! The scoreboard as an SVG bar chart.

use anyhow::{Result, ensure};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::results::{Board, Outcome};
use super::row::{Group, Unit};
use super::tables::rounded;

const WIDTH: i32 = 960;
const LABELS: i32 = 440;
const TOP: i32 = 92;
const LINE: i32 = 24;
const BAR: i32 = 9;
const INK: RGBColor = RGBColor(36, 41, 47);
const FAINT: RGBColor = RGBColor(222, 226, 230);
const SERIES: [(&str, RGBColor); 2] = [
    ("against Arc, or the peer named", RGBColor(0, 114, 178)),
    ("against Arc on mimalloc", RGBColor(230, 159, 0)),
];

/// One line of the chart: a section's heading, or a row with a ratio for each series.
enum Line {
    Heading(&'static str),
    Bars(String, Vec<f64>),
}

/// A row's bars: against `Arc` on both allocators, or else against the fastest peer of its target.
fn bars(row: &Outcome) -> Option<Line> {
    let against_arc = ["Arc", "Arc+mi"].iter().map_while(|name| row.entry(name));
    let ratios: Vec<_> = against_arc.map(|peer| row.ratio(peer)).collect();
    if !ratios.is_empty() {
        return Some(Line::Bars(row.title.clone(), ratios));
    }
    let peer = row.best_peer(&row.targets)?;
    Some(Line::Bars(format!("{} ({})", row.title, peer.name), vec![row.ratio(peer)]))
}

fn lines(board: &Board) -> Vec<Line> {
    let mut lines = Vec::new();
    for rows in board.rows.chunk_by(|a, b| a.group == b.group) {
        let group = rows[0].group;
        let timed = rows.iter().filter(|row| row.unit == Unit::Nanoseconds);
        let drawn: Vec<_> = timed.filter_map(bars).collect();
        if !matches!(group, Group::Memory | Group::Sweep) && !drawn.is_empty() {
            lines.push(Line::Heading(group.labels().1));
            lines.extend(drawn);
        }
    }
    lines
}

fn font(size: u32, weight: FontStyle, anchor: HPos) -> TextStyle<'static> {
    ("sans-serif", size, weight).into_font().color(&INK).pos(Pos::new(anchor, VPos::Center))
}

/// Draws each timed row's ratios as bars from 1, on a logarithmic axis.
pub fn render(board: &Board) -> Result<String> {
    let lines = lines(board);
    ensure!(!lines.is_empty(), "none of the rows measured appears in the chart");
    let octaves = lines.iter().flat_map(|line| match line {
        Line::Heading(_) => &[][..],
        Line::Bars(_, ratios) => ratios,
    });
    let (least, most) = octaves.fold((-0.5, 1.0), |(least, most): (f64, f64), ratio| {
        (least.min(ratio.log2()), most.max(ratio.log2()))
    });
    // Room at each end for the figure beside the longest bar.
    let (left, right) = (f64::from(LABELS + 50), f64::from(WIDTH - 60));
    let x = |octave: f64| (left + (octave - least) / (most - least) * (right - left)) as i32;
    let bottom = TOP + LINE * lines.len() as i32;

    let mut svg = String::new();
    let size = (WIDTH as u32, (bottom + 36) as u32);
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    area.fill(&WHITE)?;
    let plain = |size, anchor| font(size, FontStyle::Normal, anchor);
    let title = "How many times faster tallyrc is";
    area.draw_text(title, &font(24, FontStyle::Bold, HPos::Left), (16, 24))?;
    let subtitle = format!("{}; median of {}; left of 1x is a loss", board.machine, board.samples);
    area.draw_text(&subtitle, &plain(15, HPos::Left), (16, 50))?;
    for ((label, colour), y) in SERIES.iter().zip([24, 46]) {
        area.draw(&Rectangle::new([(WIDTH - 250, y - 5), (WIDTH - 232, y + 5)], colour.filled()))?;
        area.draw_text(label, &plain(15, HPos::Left), (WIDTH - 224, y))?;
    }
    for octave in least.ceil() as i32..=most.floor() as i32 {
        let (at, colour) = (x(octave.into()), if octave == 0 { INK } else { FAINT });
        area.draw(&PathElement::new([(at, TOP), (at, bottom)], colour))?;
        for y in [TOP - 12, bottom + 14] {
            area.draw_text(&format!("{}x", 2f64.powi(octave)), &plain(15, HPos::Center), (at, y))?;
        }
    }
    for (line, index) in lines.iter().zip(0..) {
        let middle = TOP + LINE * index + LINE / 2;
        let (label, ratios) = match line {
            Line::Heading(heading) => {
                area.draw_text(heading, &font(17, FontStyle::Bold, HPos::Left), (16, middle))?;
                continue;
            }
            Line::Bars(label, ratios) => (label, ratios),
        };
        area.draw_text(label, &plain(15, HPos::Left), (28, middle))?;
        let mut top = middle - (BAR + 1) * ratios.len() as i32 / 2;
        for (ratio, (_, colour)) in ratios.iter().zip(SERIES) {
            let end = x(ratio.log2());
            area.draw(&Rectangle::new([(x(0.0), top), (end, top + BAR)], colour.filled()))?;
            let (anchor, gap) = if *ratio < 1.0 { (HPos::Right, -4) } else { (HPos::Left, 4) };
            area.draw_text(&rounded(*ratio), &plain(12, anchor), (end + gap, top + BAR / 2 + 1))?;
            top += BAR + 1;
        }
    }
    area.present()?;
    drop(area);
    Ok(svg)
}
