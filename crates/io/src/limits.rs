//! How much input is accepted. `docs/inputs.md` states the same figures.

/// Bytes in one row of a text table.
pub(crate) const LINE_BYTES: usize = 64 << 20;
/// Bytes in one line of text that is aligned with spaces.
pub(crate) const ALIGNED_LINE_BYTES: usize = 1 << 20;
/// Series in nested JSON.
pub(crate) const SERIES: usize = 1_000_000;
/// Labels on all those series together.
pub(crate) const LABELS: usize = 50_000_000;
/// Fields in the points of those series.
pub(crate) const FIELDS: usize = 20_000;
/// Elements in one XML document.
pub(crate) const XML_ELEMENTS: usize = 20_000_000;
/// Objects in a vCenter, and the pages that they come on.
pub(crate) const VCENTER_OBJECTS: usize = 500_000;
pub(crate) const VCENTER_PAGES: usize = 100_000;
/// Resources in a history.
pub(crate) const RESOURCES: usize = 50;
/// Columns in one table.
pub(crate) const COLUMNS: usize = 1_000_000;
/// Bytes in one name.
pub(crate) const NAME_BYTES: usize = 4096;
/// Cells read from one table, and samples on the grid over all services and resources.
pub(crate) const CELLS: u64 = 1_000_000_000;
/// Cells of a worksheet, which is held in memory whole.
pub(crate) const SHEET_CELLS: usize = 50_000_000;
/// Cells of a Parquet row group or of an import, which are held in memory whole.
pub(crate) const HELD_CELLS: usize = 200_000_000;
/// Slots on the grid.
pub(crate) const SLOTS: u64 = 10_000_000;
/// Grid cells for each sample read, once the grid has a million cells.
pub(crate) const SPARSENESS: u64 = 1000;
/// Bins made by a shorthand such as `8x64`.
pub(crate) const BINS: usize = 1_000_000;
/// Levels of JSON arrays and objects, and of XML elements.
pub(crate) const NESTING: usize = 64;
/// Bytes of input that is held in memory whole: JSON, xlsx, Parquet and a server's reply.
pub(crate) const DOCUMENT_BYTES: u64 = 1 << 30;
/// Bytes that gzip or Parquet data may unpack to.
pub(crate) const UNPACKED_BYTES: u64 = 16 << 30;
/// The largest amount, as in the core.
pub(crate) const AMOUNT: f64 = 1e30;

/// Whether compressed data has grown more than tables do: over 500 times, past the first 64 MiB.
pub(crate) fn is_bomb(packed: u64, unpacked: u64) -> bool {
    unpacked > 64 << 20 && unpacked / 500 > packed
}
