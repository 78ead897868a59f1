//! Finds the word that a typo was meant to be.

/// The candidate nearest to `word`, in any letter case, if one is near enough to suggest.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let len = word.chars().count();
    let slips = ((len + 1) / 3).clamp(1, 3);
    candidates
        .into_iter()
        .filter_map(|candidate| {
            let lower = candidate.to_lowercase();
            let distance = strsim::osa_distance(&word, &lower);
            // "baudrate" is far from "baud" by edits, and "desc" from "description".
            let same_stem =
                len.min(lower.len()) >= 4 && (word.starts_with(&lower) || lower.starts_with(&word));
            (distance <= slips && distance < len || same_stem).then_some((distance, candidate))
        })
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEYS: [&str; 5] = ["bind", "baud", "raw", "rts", "description"];

    #[test]
    fn a_typo_finds_its_word() {
        for (typo, word) in [
            ("buad", "baud"),
            ("BAUD", "baud"),
            ("baudrate", "baud"),
            ("desc", "description"),
            ("rst", "rts"),
        ] {
            assert_eq!(closest(typo, KEYS), Some(word));
        }
    }

    #[test]
    fn an_unrelated_word_finds_none() {
        for word in ["", "x", "colour", "speed"] {
            assert_eq!(closest(word, KEYS), None);
        }
    }
}
