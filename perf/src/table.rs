//! Tables for a terminal or for Markdown.

/// How to write a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    /// Aligned columns.
    Text,
    /// A Markdown table.
    Markdown,
}

/// Rows of cells. The first row is the heading.
pub struct Table {
    rows: Vec<Vec<String>>,
    labels: usize,
}

impl Table {
    /// A table whose first `labels` columns are words, set to the left. The rest are figures.
    pub fn new<'a>(labels: usize, heading: impl IntoIterator<Item = &'a str>) -> Self {
        Self { rows: vec![heading.into_iter().map(String::from).collect()], labels }
    }

    /// Adds a row with one cell for each heading.
    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }

    /// The table, ending in a newline.
    pub fn render(&self, style: Style) -> String {
        let columns = 0..self.rows[0].len();
        let width = |column: usize| self.rows.iter().map(|row| row[column].chars().count()).max();
        let widths: Vec<_> = columns.clone().filter_map(width).collect();
        let line = |row: &Vec<String>| match style {
            Style::Markdown => format!("| {} |\n", row.join(" | ").replace('<', "\\<")),
            Style::Text => {
                let padded = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
                    if column < self.labels {
                        format!("{cell:<width$}")
                    } else {
                        format!("{cell:>width$}")
                    }
                });
                format!("{}\n", padded.collect::<Vec<_>>().join("  ").trim_end())
            }
        };
        let rule = columns.map(|column| match style {
            Style::Text => "-".repeat(widths[column]),
            Style::Markdown if column < self.labels => "---".into(),
            Style::Markdown => "--:".into(),
        });
        let rule = rule.collect();
        [&self.rows[0], &rule].into_iter().chain(&self.rows[1..]).map(line).collect()
    }
}
