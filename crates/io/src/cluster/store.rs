//! Changes several files of a folder at once, so that a kill leaves all old or all new.
//!
//! New files are written into a hidden subfolder. Renaming that subfolder to [`READY`] is the
//! commit: from then on readers look there first, and the next writer finishes moving the files
//! into place if this one is killed. Where the system can exchange two folders, a complete copy
//! stands in while the files move, so that other programs never see a mix either.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::Result;
use crate::source::{binary, unreadable};
use crate::write::atomic::unwritable;

const LOCK: &str = ".lock";
const STAGING: &str = ".staging";
const READY: &str = ".ready";

/// A folder that no import changes while this is held.
#[derive(Debug, Default)]
pub(super) struct Store {
    folder: PathBuf,
    lock: Option<File>,
}

impl Store {
    /// Waits for any writer. A folder with no lock file has never had one.
    pub(super) fn for_reading(folder: &Path) -> Self {
        let lock = File::open(folder.join(LOCK)).ok().filter(|lock| lock.lock_shared().is_ok());
        Self { folder: folder.to_path_buf(), lock }
    }

    /// Makes the folder if need be, waits for all others, and clears up after a killed writer.
    pub(super) fn for_writing(folder: &Path) -> Result<Self> {
        let open = || {
            fs::create_dir_all(folder)?;
            let lock = File::options().create(true).append(true).open(folder.join(LOCK))?;
            lock.lock()?;
            move_into_place(folder)?;
            remove_folder(&folder.join(STAGING))?;
            fs::create_dir(folder.join(STAGING))?;
            Ok(Self { folder: folder.to_path_buf(), lock: Some(lock) })
        };
        open().map_err(|error| unwritable(folder, &error))
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn release(&mut self) {
        self.lock = None;
    }

    /// Where the committed version of a file is.
    pub(super) fn path(&self, name: &str) -> PathBuf {
        let ready = self.folder.join(READY).join(name);
        if ready.exists() { ready } else { self.folder.join(name) }
    }

    /// A whole file; `None` if there is none.
    pub(super) fn read(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let path = self.path(name);
        let shown = path.display().to_string();
        match File::open(&path) {
            Ok(file) => binary::whole(&shown, file).map(Some),
            Err(_) if !path.exists() => Ok(None),
            Err(error) => Err(unreadable(&shown, &error)),
        }
    }

    /// Writes a file that [`Self::commit`] will put in place.
    pub(super) fn stage(
        &self,
        name: &str,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let target = self.folder.join(name);
        let fill = || {
            let file = File::create(self.folder.join(STAGING).join(name))?;
            if let Ok(old) = fs::metadata(&target) {
                if old.is_dir() {
                    return Err(io::ErrorKind::IsADirectory.into());
                }
                file.set_permissions(old.permissions())?;
            }
            let mut out = BufWriter::with_capacity(1 << 16, &file);
            write(&mut out)?;
            out.flush()?;
            file.sync_all()
        };
        fill().map_err(|error| unwritable(&target, &error))
    }

    /// Stages what `change` writes, and puts all of it in place or none.
    pub(super) fn commit<T>(self, change: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        let staging = self.folder.join(STAGING);
        let changed = change(&self).inspect_err(|_| drop(remove_folder(&staging)))?;
        let install = || {
            fs::rename(&staging, self.folder.join(READY))?;
            flush_names(&self.folder);
            install(&fs::canonicalize(&self.folder)?)
        };
        install().map(|()| changed).map_err(|error| unwritable(&self.folder, &error))
    }
}

/// Moves the ready files into place, behind a stand-in if one can be had. The real folder comes
/// back afterwards, since a shell or a mount may be holding on to it.
fn install(folder: &Path) -> io::Result<()> {
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let aside = folder.with_file_name(format!(".{name}.stochpack-swap"));
    let installed = match link_stand_in(folder, &aside).and_then(|()| exchange(folder, &aside)) {
        Ok(()) => move_into_place(&aside).and_then(|()| exchange(folder, &aside)),
        Err(_) => move_into_place(folder),
    };
    // Only links are left in it, and the next import tries again.
    let _ = remove_folder(&aside);
    installed
}

/// Makes `copy` what `folder` is about to become, out of hard links.
fn link_stand_in(folder: &Path, copy: &Path) -> io::Result<()> {
    remove_folder(copy)?;
    fs::create_dir(copy)?;
    fs::set_permissions(copy, fs::metadata(folder)?.permissions())?;
    for source in [folder.join(READY), folder.to_path_buf()] {
        for entry in fs::read_dir(source)? {
            let entry = entry?;
            let link = copy.join(entry.file_name());
            // A subfolder of the user's cannot be linked, which rules out a stand-in.
            if entry.file_name() != READY && !link.exists() {
                fs::hard_link(entry.path(), link)?;
            }
        }
    }
    Ok(())
}

#[cfg(any(target_os = "linux", target_os = "macos"))]
fn exchange(one: &Path, other: &Path) -> io::Result<()> {
    use rustix::fs::{CWD, RenameFlags, renameat_with};

    Ok(renameat_with(CWD, one, CWD, other, RenameFlags::EXCHANGE)?)
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
fn exchange(_: &Path, _: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

fn move_into_place(folder: &Path) -> io::Result<()> {
    let ready = folder.join(READY);
    if !ready.exists() {
        return Ok(());
    }
    for entry in fs::read_dir(&ready)?.collect::<io::Result<Vec<_>>>()? {
        fs::rename(entry.path(), folder.join(entry.file_name()))?;
    }
    flush_names(folder);
    fs::remove_dir(ready)
}

fn remove_folder(folder: &Path) -> io::Result<()> {
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}

/// Makes renames survive a power cut, on the systems that let a folder be opened.
fn flush_names(folder: &Path) {
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
}
