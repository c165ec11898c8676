//! Makes many small requests a few at a time.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

use super::Event;
use crate::Result;

/// A Proxmox node answers three requests at once by default, and has other users.
const WORKERS: usize = 3;

enum Message<T> {
    Event(Event),
    Done(usize, Result<T>),
}

/// The results of `work` in the order of the items, or the first failure. Reports the progress.
pub(super) fn map<I: Sync, T: Send>(
    items: &[I],
    events: &mut dyn FnMut(Event),
    work: impl Fn(&I, &mut dyn FnMut(Event)) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let (next, (sender, messages)) = (AtomicUsize::new(0), mpsc::channel());
    let take_turns = |sender: mpsc::Sender<_>| {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(index) else { return };
            let result = work(item, &mut |event| drop(sender.send(Message::Event(event))));
            // After a failure nobody listens any more.
            if sender.send(Message::Done(index, result)).is_err() {
                return;
            }
        }
    };
    let mut done = std::thread::scope(|scope| {
        for sender in std::iter::repeat_n(sender, WORKERS) {
            scope.spawn(|| take_turns(sender));
        }
        let mut done = Vec::with_capacity(items.len());
        for message in messages {
            match message {
                Message::Event(event) => events(event),
                Message::Done(index, result) => {
                    done.push((index, result?));
                    events(Event::Progress(done.len() as f64 / items.len() as f64));
                }
            }
        }
        Ok::<_, crate::Error>(done)
    })?;
    done.sort_by_key(|&(index, _)| index);
    Ok(done.into_iter().map(|(_, result)| result).collect())
}
