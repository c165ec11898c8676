//! The progress bar and Ctrl-C.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use stochpack_core::Control;

/// Runs shorter than this show no bar.
const PATIENCE: Duration = Duration::from_millis(1500);
const INTERRUPTED: i32 = 130;

/// Runs `work`. A bar on a terminal follows it. Ctrl-C asks a search under way for its best plan so
/// far; before the search, or a second time, it ends the process.
pub fn watched<T>(work: impl FnOnce(&Control) -> T) -> T {
    let control = Control::default();
    let handle = control.clone();
    // Without a handler Ctrl-C just ends the process, which is no reason to fail.
    let _ = ctrlc::set_handler(move || {
        if handle.is_stopped() || handle.progress() == 0.0 {
            std::process::exit(INTERRUPTED);
        }
        handle.stop();
    });
    let (running, finished) = channel::<()>();
    let control = &control;
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let began = Instant::now();
            let style = ProgressStyle::with_template(
                "{bar:30} {percent}%  Ctrl-C returns the best plan so far",
            );
            let bar = ProgressBar::new(1000)
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
            while finished.recv_timeout(Duration::from_millis(100))
                == Err(RecvTimeoutError::Timeout)
            {
                if began.elapsed() > PATIENCE && control.progress() > 0.0 {
                    bar.set_position((1000.0 * control.progress()) as u64);
                }
            }
            if began.elapsed() > PATIENCE {
                bar.finish_and_clear();
            }
        });
        let result = work(control);
        drop(running);
        result
    })
}
