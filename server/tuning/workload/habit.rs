//! When a shape was asked over the last two weeks, and so when it will be asked again.
//!
//! ```text
//! asked 30 times at 9:00 on each of the last three days     from 8:00 to 10:00 today it weighs 30
//! asked 30 times at 9:00 last Monday                        it then weighs 15, and a little all week
//! ```

use serde::{Deserialize, Serialize};

const DAY: u32 = 24;
const WEEK: u32 = 7 * DAY;
const HOURS_KEPT: u32 = 2 * WEEK + 1;

/// Each hour in which it was asked, counted from 1970, with how often. The latest is last.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Habit(Vec<(u32, f64)>);

fn hour(seconds: f64) -> u32 {
    (seconds / 3_600.0) as u32
}

impl Habit {
    pub fn add(&mut self, frequency: f64, now: f64) {
        match self.0.last_mut() {
            Some((last, count)) if *last >= hour(now) => *count += frequency,
            _ => {
                self.0.retain(|(then, _)| hour(now) - then <= HOURS_KEPT);
                self.0.push((hour(now), frequency));
            }
        }
    }

    fn ages(&self, now: f64) -> impl Iterator<Item = (u32, f64)> {
        self.0.iter().map(move |(then, count)| (hour(now).saturating_sub(*then), *count))
    }

    /// How often it is likely to be asked in this hour and the next, by the last three days or the last two weeks.
    pub fn due(&self, now: f64) -> f64 {
        let every = |period: u32, times: u32| {
            let is_in_step = |age: u32| (period - 1..=period * times).contains(&age) && (age + 1) % period <= 1;
            self.ages(now).filter(|(age, _)| is_in_step(*age)).map(|(_, count)| count).sum::<f64>() / f64::from(times)
        };
        every(DAY, 3).max(every(WEEK, 2))
    }

    /// What it weighs however long ago it was last asked: its mean for an hour, or what is due.
    pub fn weight(&self, now: f64) -> f64 {
        let total: f64 = self.ages(now).filter(|(age, _)| *age <= HOURS_KEPT).map(|(_, count)| count).sum();
        self.due(now).max(total / f64::from(HOURS_KEPT))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(day: u32, hour: u32) -> f64 {
        f64::from(day * DAY + hour) * 3_600.0
    }

    #[test]
    fn a_habit_is_due_an_hour_ahead_on_its_days() {
        let [mut daily, mut weekly] = [(); 2].map(|()| Habit::default());
        (0..3).for_each(|day| daily.add(30.0, at(day, 9)));
        weekly.add(30.0, at(0, 9));
        assert_eq!([7, 8, 9, 10].map(|hour| daily.due(at(3, hour))), [0.0, 30.0, 30.0, 0.0]);
        assert_eq!([1, 5, 7, 15].map(|day| weekly.due(at(day, 9))), [10.0, 0.0, 15.0, 0.0]);
        assert!(weekly.weight(at(5, 9)) > 0.05);
    }
}
