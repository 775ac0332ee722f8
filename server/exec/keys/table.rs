//! Packed keys and their numbers.

use base::lanes::checkpoint;

use super::layout::{Keys, Layout};
use super::slots::{BLOCK_ROWS, Slots};

/// The number of a key that is not there.
pub(crate) const MISSING: u32 = u32::MAX;

pub(super) struct Table {
    /// In the order of their numbers.
    keys: Vec<u64>,
    width: usize,
    index: Index,
}

enum Index {
    /// By key, its number plus one.
    Array(Vec<u32>),
    /// If a key has at most 32 bits, no two have one tag, and the keys need not be compared.
    Hashed { slots: Slots, is_narrow: bool },
}

#[inline(always)]
fn tags(block: &[u64], width: usize, is_narrow: bool) -> [u32; BLOCK_ROWS] {
    let mix = |hash: u64, word: &u64| {
        let product = u128::from(hash ^ word) * 0x9E37_79B9_7F4A_7C15;
        (product >> 64) as u64 ^ product as u64
    };
    let tag = |key: &[u64]| match is_narrow {
        // Each step can be undone.
        true => {
            let mixed = (key[0] as u32).wrapping_mul(0x7FEB_352D);
            (mixed ^ mixed >> 15).wrapping_mul(0x846C_A68B)
        }
        false => (key.iter().fold(0x2545_F491_4F6C_DD1D, mix).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 32) as u32,
    };
    let mut tags = [0; BLOCK_ROWS];
    tags.iter_mut().zip(block.chunks_exact(width)).for_each(|(own, key)| *own = tag(key));
    tags
}

#[inline(always)]
fn look_up(slots: &Slots, keys: &[u64], key: &[u64], tag: u32, is_narrow: bool) -> Result<u32, usize> {
    slots.find(tag, |number| is_narrow || keys[number * key.len()..].iter().zip(key).all(|(own, word)| own == word))
}

impl Table {
    pub fn new(layout: &Layout, is_array: bool) -> Self {
        let index = match is_array {
            true => Index::Array(vec![0; 1 << layout.bits]),
            false => Index::Hashed { slots: Slots::default(), is_narrow: layout.bits <= 32 },
        };
        Self { keys: Vec::new(), width: layout.words, index }
    }

    pub fn len(&self) -> usize {
        self.keys.len() / self.width
    }

    pub fn keys(&self) -> &[u64] {
        &self.keys
    }

    pub fn bytes(&self) -> usize {
        self.keys.capacity() * size_of::<u64>()
            + match &self.index {
                Index::Array(numbers) => size_of_val(&numbers[..]),
                Index::Hashed { slots, .. } => slots.bytes(),
            }
    }

    pub fn as_array(&self) -> Option<&[u32]> {
        if let Index::Array(numbers) = &self.index { Some(numbers) } else { None }
    }

    pub fn must_grow_for(&self, rows: usize) -> bool {
        matches!(&self.index, Index::Hashed { slots, .. } if !slots.has_room_for(self.len() + rows))
    }

    pub fn insert(&mut self, Keys { words, width }: &Keys) -> Vec<u32> {
        let keys = &mut self.keys;
        match &mut self.index {
            Index::Array(numbers) => {
                let number = |key: &u64| {
                    let number = &mut numbers[*key as usize];
                    if *number == 0 {
                        keys.push(*key);
                        *number = keys.len() as u32;
                    }
                    *number - 1
                };
                words.iter().map(number).collect()
            }
            // Each call has its own copy of the loop, for its width.
            Index::Hashed { slots, is_narrow: true } => insert_hashed(slots, keys, words, 1, true),
            Index::Hashed { slots, .. } if *width == 1 => insert_hashed(slots, keys, words, 1, false),
            Index::Hashed { slots, .. } if *width == 2 => insert_hashed(slots, keys, words, 2, false),
            Index::Hashed { slots, .. } => insert_hashed(slots, keys, words, *width, false),
        }
    }

    pub fn find(&self, Keys { words, width }: &Keys) -> Vec<u32> {
        match &self.index {
            Index::Array(numbers) => words.iter().map(|key| numbers[*key as usize].wrapping_sub(1)).collect(),
            Index::Hashed { slots, is_narrow: true } => find_hashed(slots, &self.keys, words, 1, true),
            Index::Hashed { slots, .. } if *width == 1 => find_hashed(slots, &self.keys, words, 1, false),
            Index::Hashed { slots, .. } => find_hashed(slots, &self.keys, words, *width, false),
        }
    }
}

#[inline(always)]
fn warm(slots: &Slots, keys: &[u64], tags: &[u32], width: usize, is_narrow: bool) {
    slots.warm(tags, |number| if is_narrow { 0 } else { keys.get(number * width).copied().unwrap_or(0) });
}

#[inline(always)]
fn insert_hashed(slots: &mut Slots, keys: &mut Vec<u64>, words: &[u64], width: usize, is_narrow: bool) -> Vec<u32> {
    let mut numbers = vec![0; words.len() / width];
    let mut count = (keys.len() / width) as u32;
    slots.make_room_for(count as usize + numbers.len());
    for (block, numbers) in words.chunks(BLOCK_ROWS * width).zip(numbers.chunks_mut(BLOCK_ROWS)) {
        checkpoint();
        let tags = tags(block, width, is_narrow);
        warm(slots, keys, &tags[..numbers.len()], width, is_narrow);
        for ((key, tag), number) in block.chunks_exact(width).zip(tags).zip(numbers) {
            *number = match look_up(slots, keys, key, tag, is_narrow) {
                Ok(number) => number,
                Err(place) => {
                    key.iter().for_each(|word| keys.push(*word));
                    slots.put(place, tag, count);
                    count += 1;
                    count - 1
                }
            };
        }
    }
    numbers
}

#[inline(always)]
fn find_hashed(slots: &Slots, keys: &[u64], words: &[u64], width: usize, is_narrow: bool) -> Vec<u32> {
    let mut numbers = vec![0; words.len() / width];
    for (block, numbers) in words.chunks(BLOCK_ROWS * width).zip(numbers.chunks_mut(BLOCK_ROWS)) {
        let tags = tags(block, width, is_narrow);
        warm(slots, keys, &tags[..numbers.len()], width, is_narrow);
        for ((key, tag), number) in block.chunks_exact(width).zip(tags).zip(numbers) {
            *number = look_up(slots, keys, key, tag, is_narrow).unwrap_or(MISSING);
        }
    }
    numbers
}
