//! Turns text in any encoding into UTF-8 without a byte-order mark.

use std::fs::File;
use std::io::{BufWriter, Read, Seek, Write};
use std::path::Path;

use base::error::{Kind, Result};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::container::head;
use super::invalid;

const CHUNK_BYTES: usize = 1 << 18;

pub(super) fn as_utf8(mut file: File, named: Option<&str>, scratch: &Path, warnings: &mut Vec<String>) -> Result<File> {
    let start = head(&mut file, 4096)?;
    if start.starts_with(&[0xff, 0xfe, 0, 0]) || start.starts_with(&[0, 0, 0xfe, 0xff]) {
        return Err(invalid("the file is in UTF-32").hint("Save it as UTF-8."));
    }
    let unknown = |name| {
        Kind::InvalidRequest.error(format!("unknown encoding \"{name}\"")).hint("Try utf-8, utf-16le or windows-1252.")
    };
    let named = named.map(|name| Encoding::for_label(name.as_bytes()).ok_or_else(|| unknown(name))).transpose()?;
    let encoding =
        match Encoding::for_bom(&start).map(|(marked, _)| marked).or(named).or_else(|| unmarked_utf16(&start)) {
            Some(encoding) => encoding,
            None => match decode(&mut file, UTF_8, |_| Ok(())) {
                Ok(()) => return Ok(file),
                // A file that is partly UTF-8 is damaged, and a code page would garble the rest.
                Err(error) if is_mostly_utf8(&mut file)? => return Err(error),
                Err(_) => guess_code_page(&mut file, warnings)?,
            },
        };
    let mut utf8 = BufWriter::new(tempfile::tempfile_in(scratch)?);
    decode(&mut file, encoding, |text| Ok(utf8.write_all(text.as_bytes())?))?;
    Ok(utf8.into_inner().map_err(std::io::IntoInnerError::into_error)?)
}

/// Latin text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |offset: usize| {
        start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count() * 2 * 100 / start.len().max(1)
    };
    match (zeros(0), zeros(1)) {
        (..5, 30..) => Some(UTF_16LE),
        (30.., ..5) => Some(UTF_16BE),
        _ => None,
    }
}

/// The file's first lines that are not plain ASCII.
fn telling_lines(file: &mut File) -> Result<Vec<u8>> {
    use std::io::BufRead;
    file.rewind()?;
    let mut reader = std::io::BufReader::new(file);
    let mut lines = Vec::new();
    let mut line = Vec::new();
    while lines.len() < CHUNK_BYTES && reader.by_ref().take(CHUNK_BYTES as u64).read_until(b'\n', &mut line)? > 0 {
        if !line.is_ascii() {
            lines.extend(&line);
        }
        line.clear();
    }
    Ok(lines)
}

fn is_mostly_utf8(file: &mut File) -> Result<bool> {
    let lines = telling_lines(file)?;
    let letters: usize =
        lines.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|letter| !letter.is_ascii()).count()).sum();
    Ok(letters >= lines.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count())
}

fn guess_code_page(file: &mut File, warnings: &mut Vec<String>) -> Result<&'static Encoding> {
    let lines = telling_lines(file)?;
    let high = lines.iter().filter(|byte| !byte.is_ascii()).count();
    let in_runs = lines.windows(2).filter(|pair| pair.iter().all(|byte| !byte.is_ascii())).count();
    // A few accents among Latin letters are too little for the detector, and mostly Western.
    let encoding = if in_runs * 2 < high && high < 200 {
        WINDOWS_1252
    } else {
        let mut detector = chardetng::EncodingDetector::new();
        detector.feed(&lines, true);
        detector.guess(None, false)
    };
    let name = encoding.name();
    warnings.push(format!(
        "the file is not UTF-8 and was read as {name}; if letters look wrong, set the option `encoding`"
    ));
    Ok(encoding)
}

fn decode(file: &mut File, encoding: &'static Encoding, mut emit: impl FnMut(&str) -> Result<()>) -> Result<()> {
    file.rewind()?;
    let mut decoder = encoding.new_decoder_with_bom_removal();
    let mut line = 1;
    let mut bytes = vec![0; CHUNK_BYTES];
    let mut text = String::with_capacity(4 * CHUNK_BYTES);
    loop {
        let read = file.read(&mut bytes)?;
        text.clear();
        let (outcome, _) = decoder.decode_to_string_without_replacement(&bytes[..read], &mut text, read == 0);
        if text.contains('\0') {
            return Err(
                invalid("the file is not text").hint("Send CSV, JSON, Parquet or xlsx, plain or in gzip or zstd.")
            );
        }
        line += text.bytes().filter(|&byte| byte == b'\n').count();
        emit(&text)?;
        match outcome {
            DecoderResult::InputEmpty if read == 0 => return Ok(()),
            DecoderResult::InputEmpty => {}
            _ => {
                let error = invalid(format!("line {line} is not valid {}", encoding.name()));
                return Err(error.hint("Mend that line, or name the file's encoding with the option `encoding`."));
            }
        }
    }
}
