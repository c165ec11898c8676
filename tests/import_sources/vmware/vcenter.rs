//! A mock vCenter that does what the simulator does not: it pages, leaves gaps, limits queries and
//! ends sessions.

use std::sync::Mutex;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::mock::{Answer, Mock, Request};

pub const PASSWORD: &str = "p<ss&word";
const PAGE_OBJECTS: usize = 4;

#[derive(Clone)]
pub struct Vcenter {
    /// The `objects` elements of its inventory.
    pub objects: Vec<String>,
    /// The most VMs times counters in one query.
    pub most_metrics: usize,
    /// The statistics level of the week.
    pub level: u8,
    /// The first call of each of these methods ends the session.
    pub expires_at: Vec<&'static str>,
    /// It refuses this method.
    pub forbids: &'static str,
}

#[derive(Default)]
struct State {
    logins: usize,
    is_open: bool,
    expired: Vec<&'static str>,
}

/// An object with these properties, each given as XML.
pub fn object(kind: &str, id: &str, properties: &[(&str, &str)]) -> String {
    let property = |(name, value): &(&str, &str)| {
        format!("<propSet><name>{name}</name><val>{value}</val></propSet>")
    };
    format!(
        r#"<objects><obj type="{kind}">{id}</obj>{}</objects>"#,
        properties.iter().map(property).collect::<String>()
    )
}

/// The host `h1` has the id `host-1`. Later properties do not replace `first`.
pub fn host(number: usize, first: &[(&str, &str)]) -> String {
    let name = format!("h{number}");
    let usual = [
        ("name", &*name),
        ("parent", "domain-c1"),
        ("runtime.connectionState", "connected"),
        ("summary.hardware.cpuMhz", "2000"),
        ("summary.hardware.numCpuPkgs", "2"),
        ("summary.hardware.numCpuCores", "8"),
        ("summary.hardware.memorySize", "68719476736"),
    ];
    object("HostSystem", &format!("host-{number}"), &[first, &usual].concat())
}

/// The VM `v1` has the id `vm-1`, and runs on `h1`.
pub fn vm(number: usize, first: &[(&str, &str)]) -> String {
    let name = format!("v{number}");
    let usual = [
        ("name", &*name),
        ("runtime.host", "host-1"),
        ("runtime.powerState", "poweredOn"),
        ("config.hardware.numCPU", "2"),
        ("config.hardware.memoryMB", "1024"),
    ];
    object("VirtualMachine", &format!("vm-{number}"), &[first, &usual].concat())
}

/// The texts between each `start` and the next `<`.
pub fn texts<'a>(xml: &'a str, start: &'a str) -> impl Iterator<Item = &'a str> {
    xml.split(start).skip(1).map(|rest| rest.split('<').next().unwrap())
}

pub fn method(request: &Request) -> &str {
    request.body.split_once("Body><").unwrap().1.split(' ').next().unwrap()
}

fn envelope(status: u16, headers: &str, body: &str) -> Answer {
    let text = format!(
        r#"<?xml version="1.0"?><S:Envelope xmlns:S="http://schemas.xmlsoap.org/soap/envelope/" xmlns:i="http://www.w3.org/2001/XMLSchema-instance"><S:Body>{body}</S:Body></S:Envelope>"#
    );
    Answer::Raw(format!(
        "HTTP/1.1 {status} -\r\nConnection: close\r\n{headers}Content-Length: {}\r\n\r\n{text}",
        text.len()
    ))
}

fn fault(class: &str, text: &str) -> Answer {
    envelope(
        500,
        "",
        &format!(
            r#"<S:Fault><faultstring>{text}</faultstring><detail><{class}Fault i:type="{class}"/></detail></S:Fault>"#
        ),
    )
}

impl Vcenter {
    /// The cluster `Prod` with these settings, in a folder of the datacenter `DC`.
    pub fn new(settings: &str, objects: impl IntoIterator<Item = String>) -> Self {
        let frame = [
            object("Datacenter", "datacenter-1", &[("name", "DC")]),
            object("Folder", "group-h1", &[("name", "host"), ("parent", "datacenter-1")]),
            object(
                "ClusterComputeResource",
                "domain-c1",
                &[("name", "Prod"), ("parent", "group-h1"), ("configurationEx", settings)],
            ),
        ];
        Self {
            objects: objects.into_iter().chain(frame).collect(),
            most_metrics: 64,
            level: 1,
            expires_at: Vec::new(),
            forbids: "",
        }
    }

    pub fn answerer(self) -> impl Fn(&Request, usize) -> Answer + Send + 'static {
        let state = Mutex::<State>::default();
        move |request, _| self.answer(request, &mut state.lock().unwrap())
    }

    pub fn start(self) -> Mock {
        Mock::start(self.answerer())
    }

    fn answer(&self, request: &Request, state: &mut State) -> Answer {
        let (method, body) = (method(request), &*request.body);
        let reply = |headers: &str, value: &str| {
            envelope(
                200,
                headers,
                &format!(r#"<{method}Response xmlns="urn:vim25">{value}</{method}Response>"#),
            )
        };
        if let Some(&due) =
            self.expires_at.iter().find(|due| **due == method && !state.expired.contains(due))
        {
            state.expired.push(due);
            state.is_open = false;
        }
        let is_known = state.is_open
            && request.headers.get("cookie") == Some(&format!("session={}", state.logins));
        match method {
            "RetrieveServiceContent" => {
                let managers = [
                    "rootFolder",
                    "propertyCollector",
                    "viewManager",
                    "sessionManager",
                    "perfManager",
                ];
                let managers =
                    managers.map(|name| format!(r#"<{name} type="Manager">{name}</{name}>"#));
                reply("", &format!("<returnval>{}</returnval>", managers.concat()))
            }
            "Login" if texts(body, "<password>").eq(["p&lt;ss&amp;word"]) => {
                (state.logins, state.is_open) = (state.logins + 1, true);
                reply(&format!("Set-Cookie: session={}; HttpOnly\r\n", state.logins), "")
            }
            "Login" => fault(
                "InvalidLogin",
                &format!("not {}", texts(body, "<password>").collect::<String>()),
            ),
            _ if !is_known => fault("NotAuthenticated", "The session is not authenticated."),
            _ if method == self.forbids => fault("NoPermission", "Permission was denied."),
            "Logout" => reply("", ""),
            "CreateContainerView" => {
                reply("", r#"<returnval type="ContainerView">view</returnval>"#)
            }
            "RetrievePropertiesEx" if body.contains("perfCounter") => reply("", &self.counters()),
            "RetrievePropertiesEx" | "ContinueRetrievePropertiesEx" => reply(
                "",
                &self.page(texts(body, "<token>").next().map_or(0, |token| token.parse().unwrap())),
            ),
            "QueryPerf" if texts(body, "<counterId>").count() > self.most_metrics => {
                fault("RestrictedByAdministrator", "vpxd.stats.maxQueryMetrics")
            }
            "QueryPerf" => {
                reply("", &body.split("<querySpec>").skip(1).map(metrics).collect::<String>())
            }
            _ => fault("MethodNotFound", method),
        }
    }

    fn page(&self, first: usize) -> String {
        let next = first + PAGE_OBJECTS;
        let token = if next < self.objects.len() {
            format!("<token>{next}</token>")
        } else {
            String::new()
        };
        format!(
            "<returnval>{token}{}</returnval>",
            self.objects[first..next.min(self.objects.len())].concat()
        )
    }

    fn counters(&self) -> String {
        let counter = |(id, group, name, rollup, level)| {
            format!(
                "<c><key>{id}</key><nameInfo><key>{name}</key></nameInfo><groupInfo><key>{group}</key></groupInfo><rollupType>{rollup}</rollupType><level>{level}</level></c>"
            )
        };
        let counters = [
            (9, "cpu", "usagemhz", "maximum", 4),
            (10, "cpu", "usagemhz", "average", 1),
            (20, "cpu", "demand", "average", 2),
            (30, "mem", "consumed", "average", 1),
        ];
        let intervals =
            format!("<i><samplingPeriod>1800</samplingPeriod><level>{}</level></i>", self.level);
        let properties = [
            ("perfCounter", &*counters.map(counter).concat()),
            ("historicalInterval", &*intervals),
        ];
        format!(
            "<returnval>{}</returnval>",
            object("PerformanceManager", "perfManager", &properties)
        )
    }
}

/// The last three half hours of one VM: its number times the counter's id, a gap, and 1.
fn metrics(query: &str) -> String {
    static NOW: std::sync::LazyLock<u64> = std::sync::LazyLock::new(|| {
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
    });
    let number: usize = texts(query, r#""VirtualMachine">vm-"#).next().unwrap().parse().unwrap();
    let timeline = stochpack_core::Timeline::timed((*NOW / 1800 * 1800 - 3600) as f64, 1800.0, 3);
    let time = |slot| {
        format!(
            "<sampleInfo><timestamp>{}</timestamp><interval>1800</interval></sampleInfo>",
            stochpack_io::slot_text(&timeline, slot)
        )
    };
    let series = |id: &str| {
        let one = |instance: &str, first: usize| {
            format!(
                "<value><id><counterId>{id}</counterId><instance>{instance}</instance></id><value>{first}</value><value>-1</value><value>1</value></value>"
            )
        };
        one("", number * id.parse::<usize>().unwrap()) + &one("0", 99_999)
    };
    let series: String = texts(query, "<counterId>").map(series).collect();
    format!(
        r#"<returnval><entity type="VirtualMachine">vm-{number}</entity>{}{series}</returnval>"#,
        [0, 1, 2].map(time).concat()
    )
}
