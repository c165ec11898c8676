//! RVTools exports.

use serde_json::json;

use super::{HOSTS, INFO};
use crate::Shell;

#[test]
fn an_export_gives_the_running_vms_and_names_the_others() {
    let shell = Shell::new();
    shell.import_sheets(&[("vInfo", INFO), ("vHost", HOSTS)], "").succeeded().assert_prints(&[
        "VMs: 2, with 12 vCPUs and 20,480 MiB",
        "Hosts: 2, with 3 sockets, 40 cores (56 licensed), 104,000 MHz and 196,608 MiB",
        "1 powered off or suspended (--powered-off counts them): 'old'",
        "1 templates: 'gold'",
        "1 SRM placeholders: 'standby'",
        "1 vCLS agents: 'vCLS (1)'",
        "Get-Stat -Entity",
        "govc metric.sample",
    ]);
    assert_eq!(shell.filled("current", "bin"), ["web=esx1", "db=esx1"]);
    assert_eq!(shell.filled("bins", "vcpus"), ["esx1=64", "esx2=96"]);
    assert_eq!(shell.filled("rules", "mem"), ["web=4294967296", "db=17179869184"]);
    assert_eq!(shell.manifest()["limit"], json!(["mem", "vcpus"]));
    for private in ["hunter2", "10.9.8", "corp.example"] {
        assert!(!shell.everything().contains(private), "{private}");
    }
    shell.import_sheets(&[("vInfo", INFO), ("vHost", HOSTS)], "--powered-off").succeeded();
    assert_eq!(shell.filled("current", "bin"), ["web=esx1", "db=esx1", "old=esx2"]);
}

#[test]
fn the_vcpu_ratio_is_a_limit() {
    let shell = Shell::new();
    let moves = |ratio: &str| {
        shell.import_sheets(&[("vInfo", INFO), ("vHost", HOSTS)], ratio).succeeded();
        shell.line("rebalance --cluster c --format json").json()["moves"].as_array().unwrap().len()
    };
    assert_eq!((moves(""), moves("--vcpu-ratio 0.75"), moves("--vcpu-ratio 0.7")), (0, 0, 1));
    let crowded = shell.import_sheets(&[("vInfo", INFO), ("vHost", HOSTS)], "--vcpu-ratio 0.2");
    crowded.succeeded().assert_says(&["1.50 times the vcpus", "raise --vcpu-ratio"]);
    shell.import_sheets(&[("vInfo", INFO)], "--vcpu-ratio 0").assert_failed(2, &["--vcpu-ratio"]);
}

#[test]
fn old_headers_other_locales_and_csv_files_give_the_same_folder() {
    let tables = |shell: &Shell| {
        ["bins", "current", "rules"].map(|name| shell.read(&format!("c/{name}.csv")))
    };
    let usual = Shell::new();
    usual.import_sheets(&[("vInfo", INFO), ("vHost", HOSTS)], "").succeeded();
    let rows = |table: &'static str| table.split_once('\n').unwrap().1;
    let internal = [
        "vInfoVMName;vInfoPowerstate;vInfoTemplate;vInfoSRMPlaceHolder;vInfoCPUs;vInfoMemory;a;b;vInfoDataCenter;vInfoCluster;vInfoHost;vInfoObjectID;c\n".to_string() + rows(INFO),
        "vHostName;vHostDatacenter;vHostCluster;vHostinMaintenanceMode;vHostCpuMhz;vHostNumCpu;vHostNumCpuCores;vHostMemorySize\n".to_string() + rows(HOSTS),
    ];
    let spelled =
        |yes, no| [INFO, HOSTS].map(|table| table.replace("True", yes).replace("False", no));
    for [info, hosts] in [internal, spelled("TRUE", "FALSE"), spelled("VRAI", "FAUX")] {
        let shell = Shell::new();
        shell
            .import_sheets(&[("tabvHost", &hosts), ("tabvInfo", &info), ("vCPU", "")], "")
            .succeeded();
        assert_eq!(tables(&shell), tables(&usual), "{info}");
    }
    for thousands in [".", ",", "\u{a0}"] {
        let shell = Shell::new();
        let [info, hosts] = spelled("WAHR", "FALSCH");
        shell.write(
            "RVTools_tabvInfo.csv",
            &(info.replace("4096", &format!("4{thousands}096")).replace("16384", "1.6384E+04")
                + "Total;;;;19;26752"),
        );
        shell.write(
            "RVTools_tabvHost.csv",
            &hosts.replace("2000", &format!("2{thousands}000")).replace("3000", "3.000E+03"),
        );
        shell.line("import vmware . -o c").succeeded();
        assert_eq!(tables(&shell), tables(&usual), "{thousands}");
    }
}

#[test]
fn faults_are_located() {
    let import = |info: &str| Shell::new().import_sheets(&[("vInfo", info)], "");
    import(&INFO.replace("True", "maybe"))
        .assert_failed(2, &["export.xlsx#vInfo, row 5, column 3", "neither true nor false"]);
    import(&INFO.replace("4096", "lots")).assert_failed(2, &["row 2, column 6 ('Memory')"]);
    import(&INFO.replace("CPUs", "Processors")).assert_failed(2, &["no column 'CPUs'"]);
    import(&INFO.replace("poweredOn", "poweredOff"))
        .assert_failed(2, &["no running VM", "3 powered off"]);
    Shell::new().import_sheets(&[("Sheet1", INFO)], "").assert_failed(2, &["no vInfo"]);
}

#[test]
fn sheets_that_disagree_get_warnings() {
    let shell = Shell::new();
    let info =
        "VM;CPUs;Memory;Host;VM ID\ntwin;2;;esx1;vm-1\ntwin;4;;esx2;vm-2\nlost;;1024;esx9;vm-3\n";
    let processors = "VM;CPUs\ntwin;64\nlost;6\n";
    let memory = "VM;Size MB;VM ID\ntwin;2048;vm-2\ntwin;1024;vm-1\nlost;512;vm-3\n";
    let sheets = [("vInfo", info), ("vCPU", processors), ("vMemory", memory), ("vHost", HOSTS)];
    shell.import_sheets(&sheets, "").succeeded().assert_says(&[
        "vCPU's are used for: 'lost'",
        "vInfo and vMemory disagree on memory, and vInfo's is used for: 'lost'",
        "sized but not rebalanced",
    ]);
    assert_eq!(shell.filled("rules", "vcpus"), ["twin (vm-1)=2", "twin (vm-2)=4", "lost=6"]);
    assert_eq!(
        shell.filled("rules", "mem")[..2],
        ["twin (vm-1)=1073741824", "twin (vm-2)=2147483648"]
    );
    shell.line("rebalance --cluster c").assert_failed(2, &["not rebalanced", "'lost'"]);
}

#[test]
fn one_of_several_clusters_is_chosen_or_all_are_merged() {
    let info =
        format!("{INFO}lab;poweredOn;False;False;1;1024;;;DC;Test;esx3;vm-7;vc.corp.example\n");
    let hosts = format!("{HOSTS}esx3;DC;Test;False;2000;1;8;65536\n");
    let sheets = [("vInfo", &*info), ("vHost", &*hosts)];
    let shell = Shell::new();
    shell.import_sheets(&sheets, "").assert_failed(
        2,
        &["--all-clusters", "'DC/Prod' (2 hosts, 2 VMs), 'DC/Test' (1 host, 1 VM)"],
    );
    shell
        .import_sheets(&sheets, "--cluster Dev")
        .assert_failed(2, &["no cluster 'Dev'", "'DC/Test'"]);
    shell
        .import_sheets(&sheets, "--cluster test")
        .succeeded()
        .assert_prints(&["6 outside this cluster"]);
    shell.import_sheets(&sheets, "").succeeded();
    assert_eq!(shell.filled("current", "bin"), ["lab=esx3"]);
    shell.import_sheets(&sheets, "--cluster DC/Prod").assert_failed(2, &["holds another cluster"]);
    let merged = Shell::new();
    merged.import_sheets(&sheets, "--all-clusters").succeeded();
    assert_eq!(merged.filled("rules", "allow"), ["web=esx1|esx2", "db=esx1|esx2"]);
    assert_eq!(merged.filled("rules", "pin"), ["lab=esx3"]);
}

#[test]
fn rules_datastores_maintenance_and_ha_are_read() {
    let info = "VM;CPUs;Memory;Host;Path;Cluster rule(s);Cluster rule name(s)
a;1;1024;esx1;[shared] a/a.vmx;Anti Affinity, Affinity;db|x, pair
b;1;1024;esx1;[shared] b/b.vmx;Anti Affinity;db|x
c;1;1024;esx2;[shared] c/c.vmx;Affinity;pair
d;1;1024;esx2;[local] d/d.vmx;Affinity;alone
e;40;1024;esx2;[shared] e/e.vmx;Odd;what";
    let hosts = "Host;Cluster;in Maintenance Mode;HT Active;Speed;# CPU;# Cores;# Memory
esx1;Prod;False;True;2000;2;16;65536\nesx2;Prod;False;True;2000;2;24;65536\nesx3;Prod;True;True;2000;2;24;65536";
    let sheets = [
        ("vInfo", info),
        ("vHost", hosts),
        ("vDisk", "VM;Path\nb;[fast] b/b.vmdk"),
        (
            "vDatastore",
            "Name;# Hosts;Hosts\nshared;3;esx1, esx2, esx3\nlocal;1;esx2\nfast;2;esx1, esx2",
        ),
        ("vCluster", "Name;HA enabled;Failover Level\nProd;True;"),
    ];
    let shell = Shell::new();
    shell
        .import_sheets(&sheets, "")
        .succeeded()
        .assert_says(&["not understood, and are left out: 'e'"]);
    assert_eq!(shell.filled("rules", "apart"), ["a=db_x", "b=db_x"]);
    assert_eq!(shell.filled("rules", "together"), ["a=pair", "c=pair"]);
    assert_eq!(shell.filled("rules", "allow"), ["b=esx1|esx2", "e=esx2|esx3"]);
    assert_eq!(shell.filled("rules", "pin"), ["d=esx2"]);
    assert_eq!(
        (&shell.manifest()["drain"], &shell.manifest()["survive"]),
        (&json!(["esx3"]), &json!(1))
    );
    let plan = &shell.line("rebalance --cluster c --format json").json()["placement"];
    assert!(plan["a"] != plan["b"] && plan["a"] == plan["c"], "{plan}");
}

#[test]
fn another_command_names_the_import() {
    let shell = Shell::new();
    shell.import_sheets(&[("vInfo", INFO), ("vHost", HOSTS)], "").succeeded();
    shell.write("RVTools_tabvInfo.csv", INFO);
    shell.write("few.csv", "vm,mean,sd\na,1,0\n");
    for line in
        ["fit export.xlsx", "place few.csv --bins export.xlsx", "fit RVTools_tabvInfo.csv", "fit ."]
    {
        shell.line(line).assert_failed(2, &["import vmware"]);
    }
}
