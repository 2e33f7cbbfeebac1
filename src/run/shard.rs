//! Which tiles this process computes.

use std::ops::RangeInclusive;

use crate::error::{Result, refuse};

#[derive(Clone, Debug, PartialEq)]
pub enum Share {
    All,
    /// Every `count`th tile, from tile `index`. Costly regions are contiguous, so interleaving balances the shards.
    Shard {
        index: usize,
        count: usize,
    },
    Listed(Vec<RangeInclusive<usize>>),
}

impl Share {
    pub fn contains(&self, tile: usize) -> bool {
        match self {
            Self::All => true,
            Self::Shard { index, count } => tile % count == *index,
            Self::Listed(runs) => runs.iter().any(|run| run.contains(&tile)),
        }
    }

    /// Reads `I/N`, `auto` or `auto/N`.
    pub fn parse_shard(text: &str) -> Result<Self> {
        Self::parse_shard_in(text, &|name| std::env::var(name).ok())
    }

    fn parse_shard_in(text: &str, environment: &dyn Fn(&str) -> Option<String>) -> Result<Self> {
        let (index, count) = text.split_once('/').map_or((text, None), |(index, count)| (index, Some(count)));
        let count = count.map(|count| count.trim().parse::<usize>().ok());
        let (index, count) = match (index.trim().parse().ok(), count) {
            (Some(index), Some(Some(count))) => (index, count),
            (None, None | Some(Some(_))) if index == "auto" => from_scheduler(environment, count.flatten())?,
            _ => refuse!("write I/N with I from 0, or `auto`"),
        };
        if index >= count {
            refuse!("there is no shard {index} of {count}: I counts from 0 and stays below N");
        }
        Ok(Self::Shard { index, count })
    }

    /// Reads `0-3,7`, or `none`.
    pub fn parse_tiles(text: &str) -> Result<Self> {
        let run = |part: &str| {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|run| !run.is_empty())
        };
        match text.split(',').filter(|_| text != "none").map(run).collect() {
            Some(runs) => Ok(Self::Listed(runs)),
            None => refuse!("write tile numbers as 0-3,7, or `none`"),
        }
    }
}

/// Reads this task's shard index and the shard count from a batch scheduler's environment variables. Only Slurm supplies
/// the count; otherwise it must come from `given_count` or `PULSEMAP_SHARDS`.
fn from_scheduler(
    environment: &dyn Fn(&str) -> Option<String>,
    given_count: Option<usize>,
) -> Result<(usize, usize)> {
    let number = |name: &str| match environment(name).map(|text| (text.trim().parse::<usize>(), text)) {
        Some((Err(_), text)) => refuse!("{name} is `{text}`, which is not a whole number"),
        found => Ok(found.and_then(|(number, _)| number.ok())),
    };
    let count = given_count.or(number("PULSEMAP_SHARDS")?);
    if let Some(id) = number("SLURM_ARRAY_TASK_ID")? {
        // With a given count, the shard depends only on the task's id, so a failed task can be resubmitted alone.
        if let Some(count) = count {
            return Ok((id.checked_rem(count).unwrap_or(id), count));
        }
        let Some(count) = number("SLURM_ARRAY_TASK_COUNT")? else {
            refuse!("SLURM_ARRAY_TASK_COUNT is not set; write --shard auto/N")
        };
        let (least, step) = (
            number("SLURM_ARRAY_TASK_MIN")?.unwrap_or(0),
            number("SLURM_ARRAY_TASK_STEP")?.unwrap_or(1).max(1),
        );
        let is_even = number("SLURM_ARRAY_TASK_MAX")?
            .is_none_or(|most| most.checked_sub(least) == count.saturating_sub(1).checked_mul(step));
        return match id.checked_sub(least).filter(|offset| is_even && offset % step == 0) {
            Some(_) if step == 1 => Ok((id.checked_rem(count).unwrap_or(id), count)),
            Some(offset) => Ok((offset / step, count)),
            None => refuse!(
                "this Slurm array has gaps; number it as a range, or write --shard auto/N to take its ids as the shards"
            ),
        };
    }
    for variable in ["JOB_COMPLETION_INDEX", "AWS_BATCH_JOB_ARRAY_INDEX"] {
        match (number(variable)?, count) {
            (Some(index), Some(count)) => return Ok((index, count)),
            (Some(_), None) => refuse!(
                "{variable} gives this task's index, but not how many there are; write --shard auto/N, or set PULSEMAP_SHARDS"
            ),
            (None, _) => {}
        }
    }
    refuse!(
        "this is no array job: none of SLURM_ARRAY_TASK_ID, JOB_COMPLETION_INDEX and AWS_BATCH_JOB_ARRAY_INDEX is set"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shard(text: &str, variables: &str) -> Result<(usize, usize), String> {
        let variables = format!(" {variables}").replace(" S_", " SLURM_ARRAY_TASK_");
        let lookup = |name: &str| {
            variables.split(' ').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=').map(String::from))
        };
        match Share::parse_shard_in(text, &lookup).map_err(|error| error.to_string())? {
            Share::Shard { index, count } => Ok((index, count)),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn schedulers_give_their_numbers() {
        assert_eq!(shard("auto", "S_ID=3 S_COUNT=4 S_MIN=0 S_MAX=3"), Ok((3, 4)));
        assert_eq!(shard("auto", "S_ID=5 S_COUNT=4 S_MIN=1 S_MAX=7 S_STEP=2"), Ok((2, 4)));
        assert_eq!(shard("auto/16", "S_ID=5 S_COUNT=1 S_MIN=5 S_MAX=5"), Ok((5, 16)));
        assert_eq!(shard("auto/8", "JOB_COMPLETION_INDEX=7"), Ok((7, 8)));
        assert_eq!(shard("auto", "AWS_BATCH_JOB_ARRAY_INDEX=0 PULSEMAP_SHARDS=2"), Ok((0, 2)));
    }

    #[test]
    fn a_task_that_is_submitted_again_gets_its_own_shard() {
        for first in [0, 1, 10] {
            let in_array =
                |id: usize| shard("auto", &format!("S_ID={id} S_COUNT=4 S_MIN={first} S_MAX={}", first + 3));
            let mut shards: Vec<_> = (first..first + 4).map(|id| in_array(id).unwrap().0).collect();
            shards.sort();
            assert_eq!(shards, [0, 1, 2, 3]);
            for id in first..first + 4 {
                assert_eq!(
                    shard("auto/4", &format!("S_ID={id} S_COUNT=1 S_MIN={id} S_MAX={id}")),
                    in_array(id)
                );
            }
        }
    }

    #[test]
    fn numbers_that_would_leave_tiles_out_are_refused() {
        assert!(shard("auto", "S_ID=3 S_COUNT=3 S_MIN=1 S_MAX=9").unwrap_err().contains("gaps"));
        assert!(shard("auto", "JOB_COMPLETION_INDEX=1").unwrap_err().contains("auto/N"));
        assert!(shard("auto", "").unwrap_err().contains("no array job"));
        assert!(shard("4/4", "").unwrap_err().contains("counts from 0"));
        assert!(shard("0/0", "").is_err());
    }
}
