//! Numbers distinct strings of bytes.

use std::hash::{BuildHasher, Hasher};

use foldhash::quality::RandomState;

use super::slots::{BLOCK_ROWS, Slots};
use super::table::MISSING;

#[derive(Default)]
pub(super) struct Interner {
    slots: Slots,
    hasher: RandomState,
    pub bytes: Vec<u8>,
    /// Where each ends in `bytes`.
    pub ends: Vec<usize>,
    /// The number of NULL, which is an empty string there.
    pub null: Option<u32>,
}

impl Interner {
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn size(&self) -> usize {
        self.slots.bytes() + self.bytes.capacity() + self.ends.capacity() * size_of::<usize>()
    }

    #[inline]
    fn start(&self, number: usize) -> usize {
        number.checked_sub(1).map_or(0, |before| self.ends[before])
    }

    #[inline]
    pub fn get(&self, number: usize) -> &[u8] {
        &self.bytes[self.start(number)..self.ends[number]]
    }

    /// The tags of at most a block of values, whose slots and likely matches it loads.
    fn tags(&self, block: &[Option<&[u8]>]) -> [u32; BLOCK_ROWS] {
        // Their own first bytes may be anywhere too.
        std::hint::black_box(block.iter().fold(0, |seen, value| seen ^ value.and_then(<[u8]>::first).unwrap_or(&0)));
        let mut tags = [0; BLOCK_ROWS];
        for (tag, value) in tags.iter_mut().zip(block) {
            let mut hasher = self.hasher.build_hasher();
            hasher.write(value.unwrap_or_default());
            *tag = (hasher.finish() >> 32) as u32;
        }
        self.slots.warm(&tags[..block.len()], |number| self.bytes.get(self.start(number)).copied().unwrap_or(0).into());
        tags
    }

    #[inline]
    fn look_up(&self, value: &[u8], tag: u32) -> Result<u32, usize> {
        // Comparing no bytes at no address is very slow on some processors.
        self.slots
            .find(tag, |number| if value.is_empty() { self.get(number).is_empty() } else { self.get(number) == value })
    }

    pub fn find(&self, values: &[Option<&[u8]>]) -> Vec<u32> {
        let number =
            |(value, tag): (&Option<&[u8]>, u32)| value.map_or(self.null, |value| self.look_up(value, tag).ok());
        let mut numbers = Vec::with_capacity(values.len());
        for block in values.chunks(BLOCK_ROWS) {
            numbers.extend(block.iter().zip(self.tags(block)).map(number).map(|number| number.unwrap_or(MISSING)));
        }
        numbers
    }

    pub fn insert(&mut self, values: &[Option<&[u8]>]) -> Vec<u32> {
        self.slots.make_room_for(self.len() + values.len());
        let mut numbers = Vec::with_capacity(values.len());
        for block in values.chunks(BLOCK_ROWS) {
            for (value, tag) in block.iter().zip(self.tags(block)) {
                let next = self.len() as u32;
                let number = match value {
                    None => *self.null.get_or_insert(next),
                    Some(value) => self.look_up(value, tag).unwrap_or_else(|place| {
                        self.slots.put(place, tag, next);
                        next
                    }),
                };
                if number == next {
                    self.bytes.extend_from_slice(value.unwrap_or_default());
                    self.ends.push(self.bytes.len());
                }
                numbers.push(number);
            }
        }
        numbers
    }
}
