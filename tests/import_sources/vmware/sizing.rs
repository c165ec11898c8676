//! `size --types` on an imported cluster. The right counts are worked out by hand.

use serde_json::{Value, json};

use super::HOSTS;
use super::vcenter::{PASSWORD, Vcenter, host, vm};
use crate::Shell;

const TYPES: &str = "type,cores,sockets,mem,price\nsmall,8,1,256Gi,10\n";

/// Twelve VMs of 8 vCPUs and 8 GiB. With a history, each uses 1,000 MHz and 1 GiB throughout.
fn cluster(has_history: bool) -> Shell {
    let shell = Shell::new();
    let info: String = (0..12).map(|n| format!("\nv{n};8;8192;esx1")).collect();
    let samples = |n: i32| {
        let (vm, time) = (n % 12, 1_736_811_000 + 1800 * (n / 12));
        format!(
            "v{vm},cpu.usagemhz.average,{time},1000\nv{vm},mem.consumed.average,{time},1048576\n"
        )
    };
    shell.write(
        "history",
        &format!(
            "Entity,MetricId,Timestamp,Value\n{}",
            (0..12 * 96).map(samples).collect::<String>()
        ),
    );
    let flags = if has_history { "--history history" } else { "" };
    shell
        .import_sheets(&[("vInfo", &format!("VM;CPUs;Memory;Host{info}")), ("vHost", HOSTS)], flags)
        .succeeded();
    shell
}

fn size(shell: &Shell, types: &str, flags: &str) -> crate::Run {
    shell.write("types.csv", types);
    shell.line(&format!("size --cluster c --types types.csv --risk 1% {flags}"))
}

fn answer(shell: &Shell, types: &str, flags: &str) -> Value {
    size(shell, types, &format!("{flags} --format json")).json()
}

#[test]
fn an_export_is_sized_by_the_ratio() {
    let shell = cluster(false);
    // 96 vCPUs at 32 a host are three hosts, and one to lose.
    let sizing = answer(&shell, TYPES, "--survive 1");
    assert_eq!(sizing["counts"], json!({"small": 4}));
    assert_eq!(
        sizing["notes"][0]["rows"],
        json!([
            ["today's hosts", 2.0, 40.0, 56.0, 192.0, ""],
            ["this plan: 4 vCPUs for each core", 4.0, 32.0, 64.0, 1024.0, 40.0]
        ])
    );
    size(&shell, TYPES, "").assert_says(&["no risk is claimed"]);
}

#[test]
fn a_history_is_set_beside_the_ratio() {
    let shell = cluster(true);
    // Today's cores run at 2,600 MHz on average, so one host holds the 12,000 MHz.
    let sizing = answer(&shell, TYPES, "--survive 1");
    assert_eq!(sizing["bins"][0]["resources"][0]["capacity"], 20_800.0);
    let rows = &sizing["notes"][0]["rows"];
    assert_eq!(rows[1], json!(["this plan", 2.0, 16.0, 32.0, 512.0, 20.0]));
    assert_eq!(rows[2], json!(["4 vCPUs for each core", 4.0, 32.0, 64.0, 1024.0, 40.0]));
    for speed in ["1000", "1GHz"] {
        let slow = format!("type,cores,mhz,mem,price\nslow,8,{speed},256Gi,10\n");
        assert_eq!(answer(&shell, &slow, "")["counts"], json!({"slow": 2}));
    }
    size(&shell, TYPES, "--report report.html")
        .succeeded()
        .assert_prints(&["licensed cores", "assumption"]);
    assert!(shell.read("report.html").contains("Hosts and licences"));
}

#[test]
fn a_vm_needs_a_type_with_enough_threads() {
    let (shell, tiny) = (cluster(true), "type,cores,mem,price\ntiny,2,256Gi,1\n");
    size(&shell, tiny, "").assert_failed(3, &["the 8 vCPUs of"]);
    assert_eq!(
        answer(&shell, &format!("{tiny}big,8,256Gi,100\n"), "")["counts"],
        json!({"big": 1})
    );
}

#[test]
fn figures_in_another_unit_are_refused() {
    let shell = cluster(true);
    size(&shell, "type,cores,mem,price\na,8,256,1\n", "").assert_failed(2, &["'a'", "512Gi"]);
    size(&shell, "type,cpu,mem,price\na,80000,256Gi,1\n", "").assert_failed(2, &["give the cores"]);
    size(&shell, "type,cores,mhz,mem,price\na,8,2.6,256Gi,1\n", "").assert_failed(2, &["2.6GHz"]);
}

#[test]
fn the_percentages_of_ha_give_way_to_survive() {
    let settings = "<dasConfig><enabled>true</enabled><admissionControlPolicy>\
        <cpuFailoverResourcesPercent>25</cpuFailoverResourcesPercent>\
        <memoryFailoverResourcesPercent>25</memoryFailoverResourcesPercent></admissionControlPolicy></dasConfig>";
    let mock = Vcenter::new(settings, [host(1, &[]), vm(1, &[])]).start();
    let shell = Shell::with(&[("STOCHPACK_VMWARE_PASSWORD", PASSWORD)]);
    shell.line(&format!("import vmware {} --user reader -o c", mock.url)).succeeded();
    let usable =
        |flags| answer(&shell, TYPES, flags)["bins"][0]["resources"][0]["capacity"].clone();
    assert_eq!([usable(""), usable("--survive 1")], [12_000.0, 16_000.0]);
}
