//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::{Error, Result};

/// Writes a file through a temporary one beside it, so that a failure leaves any old file as it
/// was. A device or a pipe, such as `/dev/stdout`, is written directly.
///
/// ```
/// let folder = tempfile::tempdir()?;
/// let path = folder.path().join("plan.csv");
/// stochpack_io::write_atomically(&path, |out| writeln!(out, "service,bin"))?;
/// assert_eq!(std::fs::read_to_string(path)?, "service,bin\n");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn write_atomically(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    Staged::new(path, write)?.commit()
}

/// A file that is written but not yet in its place. Dropping it removes it.
pub(crate) struct Staged {
    path: PathBuf,
    /// The temporary file, and the file that it replaces.
    rename: Option<(TempPath, PathBuf)>,
}

impl Staged {
    pub(crate) fn new(
        path: &Path,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Self> {
        let rename = stage(path, write).map_err(|error| unwritable(path, &error))?;
        Ok(Self { path: path.to_path_buf(), rename })
    }

    pub(crate) fn commit(self) -> Result<()> {
        let Some((temporary, target)) = self.rename else { return Ok(()) };
        temporary.persist(target).map_err(|failure| unwritable(&self.path, &failure.error))
    }
}

fn stage(
    path: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<Option<(TempPath, PathBuf)>> {
    let fill = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        write(&mut out).and_then(|()| out.flush())
    };
    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file())
        || path.starts_with("/dev/fd")
        || path == "/dev/stdout"
    {
        return match fill(&File::options().append(true).open(path)?) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
            _ => Ok(None),
        };
    }
    // A symbolic link stays one: its target is replaced.
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_path_buf());
    let folder =
        target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let temporary = tempfile::Builder::new()
        .prefix(".stochpack-")
        .make_in(folder, |path| File::create_new(path))?;
    if let Some(old) = old {
        temporary.as_file().set_permissions(old.permissions())?;
    }
    fill(temporary.as_file())?;
    temporary.as_file().sync_all()?;
    Ok(Some((temporary.into_temp_path(), target)))
}

pub(crate) fn unwritable(path: &Path, error: &io::Error) -> Error {
    let path = path.display();
    match error.kind() {
        io::ErrorKind::NotFound => {
            Error::Invalid(format!("cannot write {path}: its folder does not exist; create it"))
        }
        io::ErrorKind::IsADirectory => {
            Error::Invalid(format!("cannot write {path}: it is a folder; name a file"))
        }
        _ => Error::System(format!("cannot write {path}: {error}")),
    }
}
