//! Clocks, sleeps and timers. Every clock starts at 0, and an instruction takes a nanosecond.

use super::signals::{SI_KERNEL, SignalInfo};
use super::{Answer, EINTR, EINVAL, Processor};

const MICROSECOND: u64 = 1_000;
const SECOND: u64 = 1_000_000_000;
const TIMER_ABSTIME: u32 = 1;
/// The signal of each timer. Only the first timer, of real time, ends a wait.
const TIMER_SIGNALS: [&str; 3] = ["ALRM", "VTALRM", "PROF"];

/// Whether the numbers of a record have 32 bits or 64.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Width {
    Narrow,
    Wide,
}

#[derive(Clone, Copy)]
pub(super) struct Timer {
    due: u64,
    /// 0 if it goes off once.
    interval: u64,
}

fn split(time: u64, unit: u64) -> [u64; 2] {
    [time / SECOND, time % SECOND / unit]
}

impl Processor<'_> {
    /// Writes two numbers, unless `address` is null.
    pub(super) fn tell_pair(&mut self, address: u32, pair: [u64; 2], width: Width) -> Answer {
        let [first, second] = pair.map(|number| self.in_memory_order([number as u32, (number >> 32) as u32]));
        match width {
            Width::Narrow => self.tell(address, &pair.map(|number| number as u32)),
            Width::Wide => self.tell(address, [first, second].as_flattened()),
        }
    }

    /// Swaps two words between the order of significance and that of addresses.
    fn in_memory_order(&self, [first, second]: [u32; 2]) -> [u32; 2] {
        if self.big_endian { [second, first] } else { [first, second] }
    }

    /// Seconds, and a fraction that counts in `unit`.
    fn read_time(&self, address: u32, unit: u64, width: Width) -> Answer<u64> {
        let [seconds, fraction] = match width {
            Width::Narrow => self.read_words(address)?,
            Width::Wide => {
                let [a, b, c, d] = self.read_words(address)?;
                [[a, b], [c, d]].map(|words| self.in_memory_order(words)[0])
            }
        };
        let fraction = u64::from(fraction) * unit;
        if fraction < SECOND && seconds as i32 >= 0 { Ok(u64::from(seconds) * SECOND + fraction) } else { Err(EINVAL) }
    }

    pub(super) fn tell_time(&mut self, address: u32, width: Width) -> Answer {
        self.tell_pair(address, split(self.clock.now(), 1), width)
    }

    pub(super) fn tell_time_of_day(&mut self, address: u32) -> Answer {
        self.tell_pair(address, split(self.clock.now(), MICROSECOND), Width::Narrow)
    }

    pub(super) fn sleep(&mut self, flags: u32, asked: u32, remaining: u32, width: Width) -> Answer {
        let relative = flags & TIMER_ABSTIME == 0;
        let end = self.read_time(asked, 1, width)?.saturating_add(if relative { self.clock.now() } else { 0 });
        if !self.wait_until(Some(end)) {
            return Ok(0);
        }
        if relative {
            self.tell_pair(remaining, split(end.saturating_sub(self.clock.now()), 1), width)?;
        }
        Err(EINTR)
    }

    /// Lets time pass up to `end`, and says whether a signal came first.
    pub(super) fn wait_until(&mut self, end: Option<u64>) -> bool {
        let alarm = self.process.timers[0].filter(|_| self.is_noticed(self.signal_named(TIMER_SIGNALS[0])));
        let woken = if self.process.signals.next().is_some() { Some(0) } else { alarm.map(|alarm| alarm.due) };
        let woken = woken.filter(|time| end.is_none_or(|end| *time < end));
        self.clock.sleep_until(woken.or(end).unwrap_or(0));
        woken.is_some()
    }

    pub(super) fn change_timer(&mut self, which: u32, new: Option<u32>, old: u32) -> Answer {
        let which = Some(which as usize).filter(|which| *which < TIMER_SIGNALS.len()).ok_or(EINVAL)?;
        let before = self.timer_setting(which).map(|time| split(time.next_multiple_of(MICROSECOND), MICROSECOND));
        match new {
            None => {}
            Some(0) => self.start_timer(which, 0, 0),
            Some(new) => {
                let time = |offset| self.read_time(new.wrapping_add(offset), MICROSECOND, Width::Narrow);
                self.start_timer(which, time(0)?, time(8)?);
            }
        }
        self.tell(old, &before.as_flattened().iter().map(|number| *number as u32).collect::<Vec<_>>())
    }

    pub(super) fn alarm(&mut self, seconds: u32) -> u32 {
        let [_, left] = self.timer_setting(0);
        self.start_timer(0, 0, u64::from(seconds) * SECOND);
        left.div_ceil(SECOND) as u32
    }

    /// The interval, and the time that is left.
    fn timer_setting(&self, which: usize) -> [u64; 2] {
        let setting = |timer: Timer| [timer.interval, timer.due.saturating_sub(self.clock.now()).max(1)];
        self.process.timers[which].map_or([0, 0], setting)
    }

    fn start_timer(&mut self, which: usize, interval: u64, delay: u64) {
        let due = self.clock.delayed(self.clock.now().saturating_add(delay));
        self.process.timers[which] = (delay > 0).then_some(Timer { due, interval });
    }

    /// Sends the signal of each timer that is due.
    pub(super) fn expire_timers(&mut self) {
        for (which, name) in TIMER_SIGNALS.into_iter().enumerate() {
            if let Some(timer) = self.process.timers[which].filter(|timer| timer.due <= self.clock.now()) {
                self.start_timer(which, timer.interval, timer.interval);
                self.send(self.signal_named(name), SignalInfo { code: SI_KERNEL, subject: 0 });
            }
        }
    }

    /// When the next timer is due.
    pub(in crate::processor) fn next_timer(&self) -> Option<u64> {
        self.process.timers.iter().flatten().map(|timer| timer.due).min()
    }
}
