//! Fetches one query over a long range, in pieces as large as the server allows.

use indexmap::IndexMap;

use crate::cell::time::SECOND;
use crate::import::client::{Client, Reply, Request};
use crate::import::history::too_many_samples;
use crate::import::{Event, History};
use crate::source::prometheus::{self, Labelled};
use crate::{Error, Result, limits};

/// Prometheus refuses more than 11,000 steps in one query.
const STEPS_PER_REQUEST: usize = 10_000;
/// How often in a row a piece is halved for a fault that a shorter one may not cure.
const HOPEFUL_HALVINGS: usize = 6;

/// What Prometheus, Mimir, Thanos and VictoriaMetrics say when a shorter range would do.
const TOO_LONG: &[&str] = &[
    "too many samples",
    "exceeded maximum resolution",
    "maximum number of chunks",
    "max-chunks-per-query",
    "max-chunks-bytes-per-query",
    "max-estimated-chunks-per-query",
    "max-estimated-memory-consumption-per-query",
    "max-query-length",
    "max-total-query-length",
    "exceeded chunks limit",
    "exceeded bytes limit",
    "failed to send samples",
    "query time range exceeds the limit",
    "maxSamplesPerQuery",
    "maxSamplesPerSeries",
    "too many points",
    "not enough memory",
];
/// A shorter range has fewer series only where pods come and go.
const TOO_MANY_SERIES: &[&str] = &[
    "max-series-per-query",
    "exceeded series limit",
    "failed to send series",
    "matching timeseries exceeds",
    "maxResponseSeries",
];
const TOO_SLOW: &[&str] = &["query timed out", "timeout exceeded"];
/// Older VictoriaMetrics gives these with 422, where others answer 400.
const BAD_QUERY: &[&str] = &["unparsed data", "cannot parse", "too long query"];

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    TooLong,
    TooManySeries,
    TooSlow,
    BadQuery,
    Other,
}

impl Fault {
    /// Limits come first, since some servers report them as a bad request.
    fn of(reply: &Reply) -> Self {
        let says = |fragments: &[&str]| fragments.iter().any(|words| reply.body.contains(words));
        match () {
            () if says(TOO_LONG) => Self::TooLong,
            () if says(TOO_MANY_SERIES) => Self::TooManySeries,
            () if says(TOO_SLOW) || reply.is_timeout() => Self::TooSlow,
            () if says(BAD_QUERY) => Self::BadQuery,
            () => Self::Other,
        }
    }

    fn error(self, refusal: Error) -> Error {
        match self {
            Self::BadQuery => Error::Invalid(refusal.to_string()),
            Self::TooManySeries => Error::System(format!(
                "{refusal}. A shorter range does not help: ask for fewer series, such as with \
                 --match namespace=NAME"
            )),
            _ => refusal,
        }
    }
}

/// Asks for consecutive runs of the slots of `range`. Both ends of a request are inclusive, so the
/// next starts one step later. A run that the server finds too large is halved, and stays so.
pub(super) fn fetch(
    client: &Client,
    query: &str,
    range: &History,
    events: &mut dyn FnMut(Event),
) -> Result<Vec<Labelled>> {
    let mut found = IndexMap::<_, Vec<_>>::new();
    let (mut done, mut length, mut samples, mut hopes) =
        (0, STEPS_PER_REQUEST, 0, HOPEFUL_HALVINGS);
    while done < range.slots {
        events(Event::Progress(done as f64 / range.slots as f64));
        length = length.min(range.slots - done);
        let piece = Piece {
            first: range.time(done),
            last: range.time(done + length - 1),
            step: range.step,
        };
        let may_hope = length > 1 && hopes > 0;
        let reply = match piece.ask(client, query, may_hope, events)? {
            Ok(reply) => reply,
            Err((Fault::TooLong, _)) if length > 1 => {
                length /= 2;
                continue;
            }
            Err((fault @ (Fault::TooSlow | Fault::TooManySeries), _)) if may_hope => {
                (length, hopes) = (length / 2, hopes - 1);
                if fault == Fault::TooSlow {
                    events(Event::Retry(format!("the query timed out; asking for {length} steps")));
                }
                continue;
            }
            Err((fault, refusal)) => return Err(fault.error(refusal)),
        };
        let warn = &mut |warning: String| events(Event::Warning(client.scrub(&warning)));
        for (labels, points) in reply.into_series(warn) {
            samples += points.len();
            found.entry(labels).or_default().extend(piece.on_grid(points));
        }
        if samples > limits::HELD_CELLS {
            return Err(too_many_samples());
        }
        (done, hopes) = (done + length, HOPEFUL_HALVINGS);
    }
    events(Event::Progress(1.0));
    Ok(found.into_iter().collect())
}

/// The slots of one request, in microseconds.
struct Piece {
    first: i64,
    last: i64,
    step: i64,
}

impl Piece {
    fn ask(
        &self,
        client: &Client,
        query: &str,
        can_shrink: bool,
        events: &mut dyn FnMut(Event),
    ) -> Result<std::result::Result<prometheus::Reply, (Fault, Error)>> {
        let [start, end, step] =
            [self.first, self.last, self.step].map(|time| (time / SECOND).to_string());
        let form = &[
            ("query", query),
            ("start", &start),
            ("end", &end),
            ("step", &step),
            // VictoriaMetrics would move the times onto the grid of its cache.
            ("nocache", "1"),
            // Thanos would leave out the data of a store that hits a limit.
            ("partial_response", "false"),
        ];
        let request = Request {
            api: "/api/v1",
            path: "/query_range",
            form,
            can_shrink,
            ..Request::default()
        };
        let answer = client.send(&request, events)?;
        let reply = serde_json::from_str::<prometheus::Reply>(&answer.body).ok();
        let failure = reply.as_ref().and_then(prometheus::Reply::failure);
        let reply = reply.filter(|_| answer.status == 200 && failure.is_none());
        Ok(reply.ok_or_else(|| (Fault::of(&answer), client.refusal(&answer, failure.as_deref()))))
    }

    /// A cache in front may move the times to its own grid, and the ends with them.
    fn on_grid(&self, points: Vec<(i64, f64)>) -> impl Iterator<Item = (i64, f64)> {
        let Self { first, last, step } = *self;
        let snapped = move |(time, value): (i64, f64)| {
            (first + (time - first + step / 2).div_euclid(step) * step, value)
        };
        points.into_iter().map(snapped).filter(move |point| (first..=last).contains(&point.0))
    }
}
