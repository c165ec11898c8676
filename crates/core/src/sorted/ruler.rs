//! Positions on the sorted path, for cuts that may fall inside a service.

use super::path::Path;
use super::table::Cut;

/// The least length of a service, as a share of its variance over the whole path's deviation. Any
/// small share will do: it only has to keep a service with no mean from being a single point.
const LENGTH_PER_VARIANCE: f64 = 0.01;

/// Measures the path by mean, so that equal shifts of both its ends leave a bin about as full.
/// A service with no mean is given a length by its variance.
pub(super) struct Ruler<'a> {
    pub path: &'a Path,
    marks: Vec<f64>,
}

impl<'a> Ruler<'a> {
    pub fn new(path: &'a Path) -> Self {
        let per_variance = path.total().variance.sqrt().recip().min(1e300);
        let mut extra = 0.0;
        let mut marks = vec![0.0];
        marks.extend(path.points.windows(2).map(|pair| {
            let (mean, variance) = pair[1].since(pair[0]);
            extra += (LENGTH_PER_VARIANCE * variance * per_variance - mean).max(0.0);
            pair[1].mean + extra
        }));
        Self { path, marks }
    }

    pub fn length(&self) -> f64 {
        self.marks[self.path.len()]
    }

    pub fn measure(&self, position: f64) -> f64 {
        let whole = (position as usize).min(self.path.len() - 1);
        self.marks[whole] + (position - whole as f64) * (self.marks[whole + 1] - self.marks[whole])
    }

    /// The cut at a position. `next` is the first mark past some nearby position, and is moved along.
    pub fn cut(&self, position: f64, next: &mut usize) -> Cut {
        let (position, marks) = (position.clamp(0.0, self.length()), &self.marks);
        *next -= marks[..*next].iter().rev().take_while(|&&mark| mark > position).count();
        *next += marks[*next..].iter().take_while(|&&mark| mark <= position).count();
        let points = &self.path.points;
        let point = marks.get(*next).map_or(self.path.total(), |after| {
            let before = marks[*next - 1];
            points[*next - 1].towards(points[*next], (position - before) / (after - before))
        });
        Cut { position, point }
    }

    /// The first mark past a position.
    pub fn next_mark(&self, position: f64) -> usize {
        self.marks.partition_point(|&mark| mark <= position)
    }

    /// Where the last bin ends.
    pub fn end(&self) -> Cut {
        Cut { position: self.length(), point: self.path.total() }
    }
}
