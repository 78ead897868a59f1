//! A choice among fixed words.

pub type Words<T> = &'static [(&'static str, T)];

pub fn names<T>(words: Words<T>) -> Vec<&'static str> {
    words.iter().map(|(name, _)| *name).collect()
}

pub fn name_of<T: PartialEq>(words: Words<T>, meaning: &T) -> &'static str {
    let found = words.iter().find(|(_, other)| other == meaning);
    found.map_or("", |(name, _)| name)
}
