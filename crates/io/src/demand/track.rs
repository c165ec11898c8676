//! Samples as they were read, before they are put on a grid.

/// Where a column of samples belongs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Target {
    pub(super) service: usize,
    pub(super) resource: usize,
}

/// Series that share their times: a whole wide table, or one service of a long one.
#[derive(Debug, Default)]
pub(super) struct Track {
    pub(super) times: Times,
    pub(super) targets: Vec<Target>,
    /// For each time, one value for each target.
    pub(super) values: Vec<f32>,
    /// The table that it came from.
    pub(super) file: usize,
}

/// A list of times, stored as the changes in their spacing: one byte each while that is even.
/// Eight bytes each would make the times of a long table twice as large as its samples.
#[derive(Debug, Default, Clone, PartialEq)]
pub(super) struct Times {
    bytes: Vec<u8>,
    last: i64,
    gap: i64,
}

impl Times {
    #[inline(always)]
    pub(super) fn push(&mut self, time: i64) {
        let gap = time.wrapping_sub(self.last);
        let change = gap.wrapping_sub(self.gap);
        (self.last, self.gap) = (time, gap);
        // Zigzag, then seven bits to a byte.
        let mut code = ((change << 1) ^ (change >> 63)) as u64;
        while code >= 0x80 {
            self.bytes.push(code as u8 | 0x80);
            code >>= 7;
        }
        self.bytes.push(code as u8);
    }

    /// Whether the times are all different and evenly spaced.
    pub(super) fn are_even(&self) -> bool {
        // The first two times set the spacing.
        let mut ends = self.bytes.iter().enumerate().filter(|&(_, &byte)| byte < 0x80);
        let rest = ends.nth(1).map_or(&[][..], |(end, _)| &self.bytes[end + 1..]);
        self.gap != 0 && rest.iter().all(|&byte| byte == 0)
    }

    pub(super) fn to_vec(&self) -> Vec<i64> {
        let mut times = Vec::with_capacity(self.bytes.iter().filter(|&&byte| byte < 0x80).count());
        let (mut last, mut gap, mut code, mut shift) = (0_i64, 0_i64, 0_u64, 0);
        for &byte in &self.bytes {
            code |= u64::from(byte & 0x7f) << shift;
            shift += 7;
            if byte < 0x80 {
                gap = gap.wrapping_add((code >> 1) as i64 ^ -((code & 1) as i64));
                last = last.wrapping_add(gap);
                times.push(last);
                (code, shift) = (0, 0);
            }
        }
        times
    }
}

impl FromIterator<i64> for Times {
    fn from_iter<I: IntoIterator<Item = i64>>(times: I) -> Self {
        let mut list = Self::default();
        times.into_iter().for_each(|time| list.push(time));
        list
    }
}
