//! Small SVG charts. Colours come from CSS variables where a page sets them.

use std::fmt::Write;

use stochpack_core::words::{number, percent};

pub(crate) const WIDTH: f64 = 420.0;
pub(crate) const HEIGHT: f64 = 300.0;
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 18.0;
const TOP: f64 = 48.0;
const BOTTOM: f64 = HEIGHT - 44.0;
const INK: &str = "var(--ink,#1c2430)";
const GRID: &str = "var(--line,#dde2e8)";
pub(crate) const COLOURS: [&str; 3] =
    ["var(--accent,#1f6fb2)", "var(--second,#c96a12)", "var(--third,#2b8a5c)"];

#[derive(Debug, Clone)]
pub(crate) struct Axis {
    label: String,
    low: f64,
    high: f64,
    logarithmic: bool,
    shares: bool,
    whole: bool,
}

impl Axis {
    /// An axis that covers the values.
    pub fn over(label: &str, values: impl IntoIterator<Item = f64>) -> Self {
        let (low, high) = values
            .into_iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)));
        let (low, high) = if low < high {
            (low, high)
        } else if low.is_finite() {
            (low, low + low.abs().max(1.0))
        } else {
            (0.0, 1.0)
        };
        Self { label: label.into(), low, high, logarithmic: false, shares: false, whole: false }
    }

    /// A logarithmic axis that covers the positive values, down to at most `floor`.
    pub fn powers(label: &str, values: impl IntoIterator<Item = f64>, floor: f64) -> Self {
        let axis = Self::over(
            label,
            values.into_iter().filter(|&x| x > 0.0).map(|x| x.max(floor).log10()),
        );
        Self {
            low: axis.low.floor().max(axis.low - 0.1),
            high: axis.high.ceil(),
            logarithmic: true,
            ..axis
        }
    }

    pub fn of_shares(self, shares: bool) -> Self {
        Self { shares, ..self }
    }

    pub fn of_counts(self) -> Self {
        Self { whole: true, ..self }
    }

    /// From 0 at the low end to 1 at the high end.
    fn share(&self, value: f64) -> f64 {
        let value = if self.logarithmic { value.log10() } else { value };
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }

    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let rough = (self.high - self.low) / 6.0;
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|digit| digit * power)
            .into_iter()
            .find(|&step| step >= rough)
            .unwrap_or(10.0 * power);
        let step = if self.logarithmic || self.whole { step.max(1.0) } else { step };
        let counts =
            (self.low / step - 1e-9).ceil() as i64..=(self.high / step + 1e-9).floor() as i64;
        counts.map(move |count| {
            let value = if self.logarithmic {
                10f64.powf(count as f64 * step)
            } else {
                count as f64 * step
            };
            (value, if self.shares { percent(value) } else { number(value) })
        })
    }
}

/// One chart in the making. Its texts are the program's own, never the user's.
pub(crate) struct Chart {
    title: String,
    x: Axis,
    y: Axis,
    marks: String,
    legend: String,
    legend_end: f64,
}

impl Chart {
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self {
            title: title.into(),
            x,
            y,
            marks: String::new(),
            legend: String::new(),
            legend_end: LEFT,
        }
    }

    pub fn at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (LEFT + self.x.share(x) * (RIGHT - LEFT), BOTTOM - self.y.share(y) * (BOTTOM - TOP))
    }

    pub fn mark(&mut self, svg: std::fmt::Arguments) {
        // Writing to a string cannot fail.
        let _ = self.marks.write_fmt(svg);
    }

    /// Adds an entry to the legend, drawn with the given stroke attributes.
    pub fn key(&mut self, name: &str, style: &str) {
        let x = self.legend_end;
        let _ = write!(
            self.legend,
            r#"<path d="M{x} 34h16" {style}/><text x="{}" y="38">{name}</text>"#,
            x + 20.0
        );
        self.legend_end += 32.0 + 6.8 * name.chars().count() as f64;
    }

    /// A line, with an entry in the legend if it has a name.
    pub fn line(&mut self, name: &str, colour: &str, dashed: bool, points: &[(f64, f64)]) {
        let style = format!(
            r#"style="stroke:{colour}" fill="none" stroke-width="2" stroke-linejoin="round"{}"#,
            if dashed { r#" stroke-dasharray="5 3""# } else { "" }
        );
        let path: Vec<_> = points
            .iter()
            .map(|&point| self.at(point))
            .map(|(x, y)| format!("{x:.1},{y:.1}"))
            .collect();
        self.mark(format_args!(r#"<polyline points="{}" {style}/>"#, path.join(" ")));
        if !name.is_empty() {
            self.key(name, &style);
        }
    }

    pub fn dots(&mut self, colour: &str, size: f64, points: &[(f64, f64)]) {
        let path: String = points
            .iter()
            .map(|&point| self.at(point))
            .map(|(x, y)| format!("M{x:.1} {y:.1}h0"))
            .collect();
        self.mark(format_args!(r#"<path d="{path}" style="stroke:{colour}" stroke-width="{size}" stroke-linecap="round"/>"#));
    }

    /// Large dots, each with its name beside it. Dots in one place share a text.
    pub fn labelled(&mut self, colour: &str, points: &[(&str, (f64, f64))]) {
        const APART: f64 = 12.0;
        self.dots(colour, 8.0, &points.iter().map(|point| point.1).collect::<Vec<_>>());
        let mut texts: Vec<((f64, f64), String)> = Vec::new();
        for &(name, point) in points {
            let (x, y) = self.at(point);
            match texts
                .iter_mut()
                .find(|(at, _)| (at.0 - x).abs() < 3.0 * APART && (at.1 - y).abs() < APART)
            {
                Some((_, text)) => *text += &format!(", {name}"),
                None => texts.push(((x, y), name.into())),
            }
        }
        for ((x, y), text) in texts {
            let (x, anchor) = if x > LEFT + 0.75 * (RIGHT - LEFT) {
                (x - 6.0, "end")
            } else {
                (x + 6.0, "start")
            };
            self.mark(format_args!(r#"<text x="{x:.1}" y="{:.1}" text-anchor="{anchor}" style="fill:{colour}">{text}</text>"#, y - 6.0));
        }
    }

    /// The chart as an element, `offset` pixels from its parent's corner.
    pub fn group(&self, offset: (f64, f64)) -> String {
        let Self { title, x, y, marks, legend, .. } = self;
        let mut axes = String::new();
        for (value, text) in x.ticks() {
            let at = self.at((value, 0.0)).0;
            let _ = write!(
                axes,
                r#"<path d="M{at:.1} {TOP}V{BOTTOM}" style="stroke:{GRID}"/><text x="{at:.1}" y="{}" text-anchor="middle">{text}</text>"#,
                BOTTOM + 16.0
            );
        }
        for (value, text) in y.ticks() {
            let at = self.at((0.0, value)).1;
            let _ = write!(
                axes,
                r#"<path d="M{LEFT} {at:.1}H{RIGHT}" style="stroke:{GRID}"/><text x="{}" y="{:.1}" text-anchor="end">{text}</text>"#,
                LEFT - 6.0,
                at + 4.0
            );
        }
        let (across, down) = (LEFT.midpoint(RIGHT), TOP.midpoint(BOTTOM));
        format!(
            r#"<g transform="translate({} {})" font-family="system-ui,sans-serif" font-size="11" style="fill:{INK}"><text x="{LEFT}" y="18" font-size="13" font-weight="600">{title}</text>{axes}{marks}{legend}<text x="{across}" y="{}" text-anchor="middle">{}</text><text transform="translate(11 {down}) rotate(-90)" text-anchor="middle">{}</text></g>"#,
            offset.0,
            offset.1,
            BOTTOM + 34.0,
            x.label,
            y.label
        )
    }

    /// The chart for a page.
    pub fn inline(&self) -> String {
        format!(
            r#"<svg class="chart" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{}">{}</svg>"#,
            self.title,
            self.group((0.0, 0.0))
        )
    }
}

/// A file with the charts in rows.
pub(crate) fn figure(charts: &[Chart], columns: usize) -> String {
    let (width, height) = (WIDTH * columns as f64, HEIGHT * charts.len().div_ceil(columns) as f64);
    let place = |(at, chart): (usize, &Chart)| {
        chart.group((WIDTH * (at % columns) as f64, HEIGHT * (at / columns) as f64))
    };
    let groups: String = charts.iter().enumerate().map(place).collect();
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\"><rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>{groups}</svg>\n"
    )
}
