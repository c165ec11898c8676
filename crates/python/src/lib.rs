//! The native part of the Python package. It passes a command's words and tables to the code that
//! the command line runs, so both give the same results.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use pyo3::buffer::PyBuffer;
use pyo3::create_exception;
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use stochpack::Control;
use stochpack::cli::{self, Failure};
use stochpack_io::{Column, Frame};

create_exception!(stochpack, InputError, PyValueError, "The input or an option is wrong.");
create_exception!(stochpack, UnmetError, PyRuntimeError, "The rules or the target cannot be met.");

#[derive(FromPyObject)]
enum Cells {
    Numbers(PyBuffer<f64>),
    Times(PyBuffer<i64>),
    Text(Vec<String>),
}

/// A finished command.
#[pyclass(frozen, module = "stochpack._native")]
struct Outcome(stochpack_report::Outcome);

#[pymethods]
impl Outcome {
    fn json(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(|| serde_json::to_string(&self.0))
            .map_err(|error| PyOSError::new_err(error.to_string()))
    }

    fn text(&self) -> PyResult<String> {
        let mut text = Vec::new();
        cli::write_text(&mut text, &self.0, false)?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }

    fn html(&self, py: Python<'_>) -> String {
        py.detach(|| self.0.to_html())
    }
}

/// Runs a command on another thread, and meanwhile lets Python handle its signals.
#[pyfunction]
fn ask(
    py: Python<'_>,
    words: Vec<String>,
    tables: HashMap<String, Vec<(String, Cells)>>,
) -> PyResult<Outcome> {
    let mut frames = HashMap::new();
    for (key, columns) in tables {
        let mut frame = Frame::new(&key);
        for (name, cells) in columns {
            let column = match cells {
                Cells::Numbers(numbers) => Column::Numbers(numbers.to_vec(py)?),
                Cells::Times(times) => Column::Times(times.to_vec(py)?),
                Cells::Text(texts) => Column::Text(texts),
            };
            frame = frame.with_column(name, column);
        }
        frames.insert(key, frame);
    }
    let control = Control::default();
    let (sender, receiver) = channel();
    let (receiver, handle) = (Mutex::new(receiver), control.clone());
    std::thread::spawn(move || sender.send(cli::ask(&words, frames, &handle)).is_ok());
    loop {
        let wait = || {
            receiver.lock().map_or(Err(RecvTimeoutError::Disconnected), |receiver| {
                receiver.recv_timeout(Duration::from_millis(50))
            })
        };
        match py.detach(wait) {
            Ok(Ok(outcome)) => return Ok(Outcome(outcome)),
            Ok(Err(Failure::Input(text))) => return Err(InputError::new_err(text)),
            Ok(Err(Failure::Unmet(text))) => return Err(UnmetError::new_err(text)),
            Ok(Err(Failure::Other(text))) => return Err(PyOSError::new_err(text)),
            Err(RecvTimeoutError::Timeout) => py.check_signals().inspect_err(|_| control.stop())?,
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("stochpack failed internally"));
            }
        }
    }
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("InputError", module.py().get_type::<InputError>())?;
    module.add("UnmetError", module.py().get_type::<UnmetError>())?;
    module.add_class::<Outcome>()?;
    module.add_function(wrap_pyfunction!(ask, module)?)
}
