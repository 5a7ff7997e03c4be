//! Reads a [`ParamValue`] from JSON text or from any self-describing format.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::ParamValue::{self, Bool, List, Map, Null, Number, Text};
use super::value::is_exact;

impl ParamValue {
    /// Parses JSON text. Unlike `Deserialize`, this keeps all the digits of every number.
    pub(crate) fn from_json(json: &str) -> serde_json::Result<Self> {
        // Parse normally first, which reports errors by line and column, and limits the nesting depth.
        let _plain: Self = serde_json::from_str(json)?;
        exact(json.trim())
    }
}

fn exact(json: &str) -> serde_json::Result<ParamValue> {
    match json.as_bytes().first() {
        Some(b'{') => {
            let mut deserializer = serde_json::Deserializer::from_str(json);
            let pairs = deserializer.deserialize_map(PairsVisitor::<&RawValue>(PhantomData))?;
            let pairs = pairs.into_iter().map(|(name, raw)| Ok((name, exact(raw.get())?)));
            pairs.collect::<Result<_, _>>().map(Map)
        }
        Some(b'[') => {
            let items: Vec<&RawValue> = serde_json::from_str(json)?;
            items.into_iter().map(|raw| exact(raw.get())).collect::<Result<_, _>>().map(List)
        }
        Some(b'-' | b'0'..=b'9') => number(json),
        _ => serde_json::from_str(json),
    }
}

/// Formats a JSON number as JavaScript would, or keeps the literal if that would lose digits.
fn number<E: de::Error>(literal: &str) -> Result<ParamValue, E> {
    let float = literal.parse::<f64>().map_err(E::custom)?;
    let is_decimal = literal.contains(['.', 'e', 'E']);
    match ParamValue::float(float) {
        Ok(usual) if is_decimal && is_exact(literal, float) => Ok(usual),
        _ => Ok(Number(literal.to_owned())),
    }
}

struct PairsVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for PairsVisitor<T> {
    type Value = Vec<(String, T)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut pairs = Vec::new();
        while let Some(pair) = map.next_entry()? {
            pairs.push(pair);
        }
        Ok(pairs)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = ParamValue;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }
    fn visit_unit<E>(self) -> Result<ParamValue, E> {
        Ok(Null)
    }
    fn visit_none<E>(self) -> Result<ParamValue, E> {
        Ok(Null)
    }
    fn visit_some<D: Deserializer<'de>>(self, inner: D) -> Result<ParamValue, D::Error> {
        ParamValue::deserialize(inner)
    }
    fn visit_bool<E>(self, value: bool) -> Result<ParamValue, E> {
        Ok(Bool(value))
    }
    fn visit_i64<E>(self, value: i64) -> Result<ParamValue, E> {
        Ok(Number(value.to_string()))
    }
    fn visit_u64<E>(self, value: u64) -> Result<ParamValue, E> {
        Ok(Number(value.to_string()))
    }
    fn visit_f64<E: de::Error>(self, value: f64) -> Result<ParamValue, E> {
        ParamValue::float(value).map_err(E::custom)
    }
    fn visit_str<E>(self, value: &str) -> Result<ParamValue, E> {
        Ok(Text(value.to_owned()))
    }
    fn visit_seq<A: SeqAccess<'de>>(self, mut seq: A) -> Result<ParamValue, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = seq.next_element()? {
            items.push(item);
        }
        Ok(List(items))
    }
    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<ParamValue, A::Error> {
        let pairs = PairsVisitor(PhantomData).visit_map(map)?;
        match pairs.as_slice() {
            // serde_json represents a number as this map when another crate enables `arbitrary_precision`.
            [(name, Text(digits))] if name == "$serde_json::private::Number" => number(digits),
            _ => Ok(Map(pairs)),
        }
    }
}

impl<'de> Deserialize<'de> for ParamValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}
