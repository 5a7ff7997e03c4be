//! Turns any `Serialize` value into a [`ParamValue`].

use std::fmt;

use serde::Serialize;
use serde::ser::{self, Error as _};

use super::ParamValue::{self, Bool, List, Map, Null, Number, Text};

/// The nesting limit that prevents a stack overflow. `max_params_depth` is checked later, once the config is
/// known.
const MAX_DEPTH: usize = 256;

type Result<T = ParamValue> = std::result::Result<T, SerializeError>;

#[derive(Debug)]
pub(super) struct SerializeError(String);

impl fmt::Display for SerializeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for SerializeError {}

impl ser::Error for SerializeError {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(message.to_string())
    }
}

pub(super) fn to_value(value: &(impl Serialize + ?Sized)) -> Result {
    value.serialize(ValueSerializer { depth: 0 })
}

#[derive(Clone, Copy)]
struct ValueSerializer {
    depth: usize,
}

impl ValueSerializer {
    fn deeper(self) -> Result<Self> {
        if self.depth >= MAX_DEPTH {
            let message = format!("nested deeper than {MAX_DEPTH}, the most for maxParamsDepth");
            return Err(SerializeError(message));
        }
        Ok(Self { depth: self.depth + 1 })
    }

    fn compound(self, name: &'static str, variant: Option<&'static str>) -> Result<Compound> {
        Ok(Compound {
            serializer: self.deeper()?,
            name,
            variant,
            items: Vec::new(),
            pairs: Vec::new(),
            key: String::new(),
        })
    }
}

/// A list, map or struct that is being filled.
struct Compound {
    serializer: ValueSerializer,
    name: &'static str,
    variant: Option<&'static str>,
    items: Vec<ParamValue>,
    pairs: Vec<(String, ParamValue)>,
    key: String,
}

fn tagged(variant: Option<&str>, value: ParamValue) -> ParamValue {
    match variant {
        Some(variant) => Map(vec![(variant.to_owned(), value)]),
        None => value,
    }
}

/// Returns true if the type `T` is called `name`. This is the only way to detect a `HashMap` or `HashSet`.
/// The serializer sorts their entries, since their random order would give equal parameters different URLs.
/// Other collections keep their order, which may matter to the server.
fn has_type_name<T>(name: &str) -> bool {
    let path = std::any::type_name::<T>().split('<').next().unwrap_or_default();
    path.rsplit("::").next() == Some(name)
}

macro_rules! integers {
    ($($method:ident $type:ty),*) => {$(
        fn $method(self, value: $type) -> Result {
            Ok(Number(value.to_string()))
        }
    )*};
}

impl ser::Serializer for ValueSerializer {
    type Ok = ParamValue;
    type Error = SerializeError;
    type SerializeSeq = Compound;
    type SerializeTuple = Compound;
    type SerializeTupleStruct = Compound;
    type SerializeTupleVariant = Compound;
    type SerializeMap = Compound;
    type SerializeStruct = Compound;
    type SerializeStructVariant = Compound;

    integers!(serialize_i8 i8, serialize_i16 i16, serialize_i32 i32, serialize_i64 i64);
    integers!(serialize_u8 u8, serialize_u16 u16, serialize_u32 u32, serialize_u64 u64);
    integers!(serialize_i128 i128, serialize_u128 u128);

    fn serialize_bool(self, value: bool) -> Result {
        Ok(Bool(value))
    }
    fn serialize_f32(self, value: f32) -> Result {
        ParamValue::float(value).map_err(SerializeError::custom)
    }
    fn serialize_f64(self, value: f64) -> Result {
        ParamValue::float(value).map_err(SerializeError::custom)
    }
    fn serialize_char(self, value: char) -> Result {
        Ok(Text(value.to_string()))
    }
    fn serialize_str(self, value: &str) -> Result {
        Ok(Text(value.to_owned()))
    }
    fn serialize_bytes(self, value: &[u8]) -> Result {
        self.collect_seq(value)
    }
    fn serialize_none(self) -> Result {
        Ok(Null)
    }
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result {
        value.serialize(self)
    }
    fn serialize_unit(self) -> Result {
        Ok(Null)
    }
    fn serialize_unit_struct(self, _: &'static str) -> Result {
        Ok(Null)
    }
    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Result {
        Ok(Text(variant.to_owned()))
    }
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &'static str, value: &T) -> Result {
        value.serialize(self)
    }
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result {
        let inner = value.serialize(self.deeper()?)?;
        Ok(tagged(Some(variant), inner))
    }
    fn serialize_seq(self, _: Option<usize>) -> Result<Compound> {
        self.compound("", None)
    }
    fn serialize_tuple(self, _: usize) -> Result<Compound> {
        self.compound("", None)
    }
    fn serialize_tuple_struct(self, name: &'static str, _: usize) -> Result<Compound> {
        self.compound(name, None)
    }
    fn serialize_tuple_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound> {
        self.compound(name, Some(variant))
    }
    fn serialize_map(self, _: Option<usize>) -> Result<Compound> {
        self.compound("", None)
    }
    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        map: I,
    ) -> Result {
        let mut compound = self.compound("", None)?;
        for (key, value) in map {
            ser::SerializeMap::serialize_entry(&mut compound, &key, &value)?;
        }
        if has_type_name::<I>("HashMap") {
            compound.pairs.sort_by(|(a, _), (b, _)| a.cmp(b));
        }
        Ok(Map(compound.pairs))
    }
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Result {
        let mut compound = self.compound("", None)?;
        for item in items {
            ser::SerializeSeq::serialize_element(&mut compound, &item)?;
        }
        if has_type_name::<I>("HashSet") {
            compound.items.sort_by_cached_key(ParamValue::to_json);
        }
        Ok(List(compound.items))
    }
    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Compound> {
        self.compound(name, None)
    }
    fn serialize_struct_variant(
        self,
        name: &'static str,
        _: u32,
        variant: &'static str,
        _: usize,
    ) -> Result<Compound> {
        self.compound(name, Some(variant))
    }
}

macro_rules! lists {
    ($($trait:ident $method:ident),*) => {$(
        impl ser::$trait for Compound {
            type Ok = ParamValue;
            type Error = SerializeError;

            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
                self.items.push(value.serialize(self.serializer)?);
                Ok(())
            }
            fn end(self) -> Result {
                Ok(tagged(self.variant, List(self.items)))
            }
        }
    )*};
}

lists!(SerializeSeq serialize_element, SerializeTuple serialize_element);
lists!(SerializeTupleStruct serialize_field, SerializeTupleVariant serialize_field);

macro_rules! structs {
    ($($trait:ident),*) => {$(
        impl ser::$trait for Compound {
            type Ok = ParamValue;
            type Error = SerializeError;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, key: &'static str, value: &T) -> Result<()> {
                self.pairs.push((key.to_owned(), value.serialize(self.serializer)?));
                Ok(())
            }
            fn end(self) -> Result {
                Ok(tagged(self.variant, close_struct(self.name, self.pairs)?))
            }
        }
    )*};
}

structs!(SerializeStruct, SerializeStructVariant);

impl ser::SerializeMap for Compound {
    type Ok = ParamValue;
    type Error = SerializeError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<()> {
        self.key = match key.serialize(self.serializer)? {
            Text(text) | Number(text) => text,
            Bool(value) => value.to_string(),
            _ => {
                return Err(SerializeError::custom(
                    "a map key must be a string, a number or a bool",
                ));
            }
        };
        Ok(())
    }
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<()> {
        let key = std::mem::take(&mut self.key);
        self.pairs.push((key, value.serialize(self.serializer)?));
        Ok(())
    }
    fn end(self) -> Result {
        Ok(Map(self.pairs))
    }
}

/// Converts a serialized struct to a value. `SystemTime`, and serde_json's raw values and arbitrary-precision
/// numbers, serialize as structs, and are converted to the values that they represent.
fn close_struct(name: &str, fields: Vec<(String, ParamValue)>) -> Result {
    match (name, fields.as_slice()) {
        ("SystemTime", [(key, Number(seconds)), (_, Number(nanos))])
            if key == "secs_since_epoch" =>
        {
            let number = |digits: &str| digits.parse::<u64>().map_err(SerializeError::custom);
            let seconds = number(seconds)?;
            let millis = number(nanos)? / 1_000_000;
            Ok(Text(iso_8601(seconds, millis)))
        }
        (_, [(_, Text(json))]) if name.starts_with("$serde_json::private::") => {
            ParamValue::from_json(json).map_err(SerializeError::custom)
        }
        _ => Ok(Map(fields)),
    }
}

/// Formats a Unix time like JavaScript's `toISOString`.
fn iso_8601(seconds: u64, millis: u64) -> String {
    // Counting from 1 March of the year 0 puts each leap day at the end of its year.
    let days = seconds / 86_400 + 719_468;
    let era = days / 146_097;
    let day_of_era = days % 146_097;
    let year_of_era =
        (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
    let day_of_year = day_of_era - (365 * year_of_era + year_of_era / 4 - year_of_era / 100);
    let from_march = (5 * day_of_year + 2) / 153;
    let day = day_of_year - (153 * from_march + 2) / 5 + 1;
    let month = (from_march + 2) % 12 + 1;
    let mut year = era * 400 + year_of_era;
    if month <= 2 {
        year += 1;
    }
    let hour = seconds / 3600 % 24;
    let minute = seconds / 60 % 60;
    let second = seconds % 60;
    format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{millis:03}Z")
}
