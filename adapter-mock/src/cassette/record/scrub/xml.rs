//! Redacts secrets in text that looks like XML or HTML.

use std::sync::LazyLock;

use regex_lite::{Captures, Regex};

use super::{Scrubber, Site, pattern};

/// A start tag with its name and attributes, and the text that follows it up to an end tag, if any.
static ELEMENT: LazyLock<Regex> = LazyLock::new(|| {
    let attributes = r#"(?:\s+[\w:.-]+(?:\s*=\s*(?:"[^"<]*"|'[^'<]*'|[\w.-]+))?)*\s*/?"#;
    let text = r"(?:[^<]|<!\[CDATA\[(?:[^\]]|\]+[^\]>]|\]>)*\]\]+>)+";
    pattern(&format!(r"<([\w:.-]+)({attributes})>(?:({text})</)?"))
});
static ATTRIBUTE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"([\w:.-]+)(\s*=\s*)("[^"]*"|'[^']*')"#));

fn unquote(quoted: &str) -> &str {
    &quoted[1..quoted.len() - 1]
}

impl Scrubber<'_> {
    pub(super) fn xml(&mut self, text: &str) -> String {
        ELEMENT.replace_all(text, |element: &Captures<'_>| self.element(element)).into_owned()
    }

    fn element(&mut self, element: &Captures<'_>) -> String {
        let tag = &element[1];
        // A `name` or `key` attribute can name the value, as in `<property name="password" value="..">`.
        let label =
            ATTRIBUTE.captures_iter(&element[2]).find(|it| matches!(&it[1], "name" | "key"));
        let names = [tag, label.as_ref().map_or(tag, |label| unquote(&label[3]))];
        let hide = |attribute: &Captures<'_>| {
            let own_name = [&attribute[1]];
            let names =
                if matches!(&attribute[1], "value" | "content") { &names[..] } else { &own_name };
            match self.hide_under(names, unquote(&attribute[3])) {
                Some(placeholder) => {
                    format!(
                        "{}{}{2}{placeholder}{2}",
                        &attribute[1],
                        &attribute[2],
                        &attribute[3][..1]
                    )
                }
                None => attribute[0].to_owned(),
            }
        };
        let attributes = ATTRIBUTE.replace_all(&element[2], hide).into_owned();
        let Some(text) = element.get(3).map(|text| text.as_str()) else {
            return format!("<{tag}{attributes}>");
        };
        let value = text.replace("<![CDATA[", "").replace("]]>", "");
        let text = match self.hide_under(&names, value.trim()) {
            Some(placeholder) => placeholder,
            // A CDATA section may contain another document, so search it too.
            None => match text.split_once("<![CDATA[") {
                Some((before, inside)) => format!("{before}<![CDATA[{}", self.text(inside)),
                None => text.to_owned(),
            },
        };
        format!("<{tag}{attributes}>{text}</")
    }

    fn hide_under(&mut self, names: &[&str], value: &str) -> Option<String> {
        names.iter().find_map(|name| self.hide_named(Site::Json, name, value))
    }
}
