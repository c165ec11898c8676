//! Makes one [`Demand`] of everything that was read.

use foldhash::{HashMap, HashSet};
use stochpack_core::{Demand, Timeline};

use super::Gathered;
use super::grid::{Grid, Placing, Recording};
use super::summary::Summary;
use super::track::Times;
use crate::error::{counted, invalid, listed, quoted};
use crate::table::words;
use crate::{Context, Result, Understanding};

/// One resource, with each service that is listed for it.
enum Part {
    Summary(Summary),
    History { services: Vec<String>, timeline: Timeline, samples: Vec<f32> },
}

pub(super) fn assemble(context: &Context, gathered: Gathered) -> Result<(Demand, Understanding)> {
    let Gathered { names, recordings, summaries, files, mut understanding } = gathered;
    let mut parts: Vec<Option<Part>> = names.resources.iter().map(|_| None).collect();
    if recordings.is_empty() {
        let options = &context.options;
        if options.step.is_some() || options.since.is_some() || options.until.is_some() {
            context.warn("--step, --since and --until have no effect on a summary".to_string());
        }
    } else {
        require_distinct(&recordings, &files, &names)?;
        words::lookalikes("services", &names.services)
            .into_iter()
            .for_each(|text| context.warn(text));
        histories(context, recordings, &names, &mut parts, &mut understanding)?;
    }
    for (resource, summary) in summaries {
        match &mut parts[resource] {
            empty @ None => *empty = Some(Part::Summary(summary)),
            Some(Part::Summary(first)) => append(first, summary)?,
            Some(Part::History { .. }) => {
                return Err(invalid!(
                    "both a history and a summary are given for {}; name each file's resource, \
                     as in cpu=FILE mem=FILE",
                    summary.resource
                ));
            }
        }
    }
    let empty: indexmap::IndexSet<_> =
        parts.iter().flatten().flat_map(Part::empty).cloned().collect();
    understanding.dropped_services = empty.into_iter().collect();
    let dropped: HashSet<&str> =
        understanding.dropped_services.iter().map(String::as_str).collect();
    let mut demands = Vec::new();
    for (part, resource) in parts.into_iter().zip(&names.resources) {
        let Some(part) = part else { continue };
        let source = &understanding.sources[0].name;
        let nothing = || {
            invalid!(
                "{source}: no service has a sample for every resource; check the values and the time range"
            )
        };
        demands.push(part.into_demand(resource, &dropped).ok_or_else(nothing)??);
    }
    if !dropped.is_empty() {
        let whole = if demands.len() > 1 { " for one of the resources" } else { "" };
        let (count, names) =
            (counted(dropped.len(), "service"), listed(&understanding.dropped_services));
        context.warn(format!("left out {count} with no sample{whole}: {names}"));
    }
    let mut demands = demands.into_iter();
    let first = demands.next().ok_or_else(|| invalid!("no demand is given; name a file"))?;
    Ok((demands.try_fold(first, Demand::join)?, understanding))
}

fn append(first: &mut Summary, more: Summary) -> Result<()> {
    let known: HashSet<_> = first.services.iter().collect();
    if let Some(name) = more.services.iter().find(|name| known.contains(name)) {
        return Err(invalid!(
            "two files give {} for {}; if they hold different resources, name them, as in cpu=FILE mem=FILE",
            more.resource,
            quoted(name)
        ));
    }
    first.services.extend(more.services);
    first.mean.extend(more.mean);
    first.variance.extend(more.variance);
    Ok(())
}

/// Files may continue each other, but two resources must not be averaged as if they were one.
fn require_distinct(
    recordings: &[Recording],
    files: &[String],
    names: &super::Names,
) -> Result<()> {
    if files.len() < 2 {
        return Ok(());
    }
    let mut seen = HashMap::<_, Vec<(i64, i64, usize)>>::default();
    for track in recordings.iter().flat_map(|recording| &recording.tracks) {
        let times = track.times.to_vec();
        let (Some(&first), Some(&last)) = (times.iter().min(), times.iter().max()) else {
            continue;
        };
        for target in &track.targets {
            let spans = seen.entry(*target).or_default();
            let overlaps = |&&(start, end, _): &&(i64, i64, usize)| {
                2 * (end.min(last) - start.max(first)) > (end - start).min(last - first)
                    || (start, end) == (first, last)
            };
            if let Some(&(.., other)) = spans.iter().find(overlaps) {
                return Err(invalid!(
                    "{} and {} both give {} for {} over the same time; if they hold different \
                     resources, name them, as in cpu=FILE mem=FILE",
                    files[other],
                    files[track.file],
                    names.resources[target.resource],
                    quoted(&names.services[target.service])
                ));
            }
            spans.push((first, last, track.file));
        }
    }
    Ok(())
}

fn histories(
    context: &Context,
    recordings: Vec<Recording>,
    names: &super::Names,
    parts: &mut [Option<Part>],
    understanding: &mut Understanding,
) -> Result<()> {
    // For each resource, the services listed for it, in the order they were first met.
    let mut listed = vec![Vec::new(); parts.len()];
    for target in recordings.iter().flat_map(|r| &r.tracks).flat_map(|track| &track.targets) {
        listed[target.resource].push(target.service);
    }
    for services in &mut listed {
        services.sort_unstable();
        services.dedup();
    }
    let grid = Grid::plan(context, &recordings, listed.iter().map(Vec::len).sum())?;
    let mut matrices: Vec<_> =
        listed.iter().map(|services| vec![f32::NAN; services.len() * grid.slots]).collect();
    for mut recording in recordings {
        let (mut merged, mut times, mut placing) = (0, Times::default(), Placing::default());
        for track in std::mem::take(&mut recording.tracks) {
            let row = |resource: usize, service| {
                listed[resource].partition_point(|&other| other < service)
            };
            let series: Vec<_> =
                track.targets.iter().map(|t| (t.resource, row(t.resource, t.service))).collect();
            if track.times != times {
                placing = grid.place(&recording, &track.times);
                times.clone_from(&track.times);
            }
            let tally = grid.fill(&placing, &track, &series, &mut matrices, context.options.peaks);
            merged += tally.merged;
            understanding.samples_outside_window += tally.outside;
        }
        understanding.merged_samples += merged;
        warn_of_merges(context, &grid, &recording, merged);
    }
    for ((part, services), samples) in parts.iter_mut().zip(listed).zip(matrices) {
        let services: Vec<_> =
            services.into_iter().map(|service| names.services[service].clone()).collect();
        *part = (!services.is_empty()).then(|| Part::History {
            services,
            timeline: grid.timeline(),
            samples,
        });
    }
    Ok(())
}

fn warn_of_merges(context: &Context, grid: &Grid, recording: &Recording, merged: u64) {
    let (name, how) = (&recording.name, if context.options.peaks { "peak" } else { "mean" });
    if grid.resamples(recording) {
        if context.options.step.is_none() {
            let step = crate::step_text(&grid.timeline());
            context.warn(format!(
                "{name} is resampled by its {how} to the coarsest step given, {step}"
            ));
        }
    } else if merged > 0 {
        let advice =
            if recording.zoneless { "; if the clocks went back, pass --timezone" } else { "" };
        let merged = counted(merged as usize, "sample");
        context.warn(format!(
            "{name}: {merged} fell in a slot that had one, so the {how} is kept{advice}"
        ));
    }
}

impl Part {
    /// The services that have no figure at all.
    fn empty(&self) -> Vec<&String> {
        match self {
            Self::Summary(summary) => {
                let figures = summary.mean.iter().zip(&summary.variance);
                let is_empty = figures.map(|(mean, variance)| mean.is_nan() || variance.is_nan());
                summary
                    .services
                    .iter()
                    .zip(is_empty)
                    .filter(|pair| pair.1)
                    .map(|pair| pair.0)
                    .collect()
            }
            Self::History { services, timeline, samples } => {
                let is_empty =
                    samples.chunks(timeline.slots).map(|series| series.iter().all(|x| x.is_nan()));
                services.iter().zip(is_empty).filter(|pair| pair.1).map(|pair| pair.0).collect()
            }
        }
    }

    /// `None` if no service is left.
    fn into_demand(
        self,
        resource: &str,
        dropped: &HashSet<&str>,
    ) -> Option<stochpack_core::Result<Demand>> {
        match self {
            Self::Summary(Summary { mut services, mut mean, mut variance, .. }) => {
                remove(&mut services, dropped, &mut [&mut mean, &mut variance], 1);
                (!services.is_empty()).then(|| Demand::summary(resource, services, mean, variance))
            }
            Self::History { mut services, timeline, mut samples } => {
                remove(&mut services, dropped, &mut [&mut samples], timeline.slots);
                (!services.is_empty())
                    .then(|| Demand::history(resource, services, timeline, samples))
            }
        }
    }
}

/// Removes services, and their rows of `width` values from each matrix, in place.
fn remove<T: Copy>(
    services: &mut Vec<String>,
    dropped: &HashSet<&str>,
    matrices: &mut [&mut Vec<T>],
    width: usize,
) {
    if dropped.is_empty() {
        return;
    }
    let kept: Vec<_> =
        (0..services.len()).filter(|&row| !dropped.contains(&*services[row])).collect();
    for matrix in matrices {
        for (to, from) in kept.iter().enumerate() {
            matrix.copy_within(from * width..(from + 1) * width, to * width);
        }
        matrix.truncate(kept.len() * width);
    }
    services.retain(|name| !dropped.contains(&**name));
}
