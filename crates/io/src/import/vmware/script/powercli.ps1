# Moves planned by stochpack. Review them, log in to one vCenter with Connect-VIServer, and run this.
# It stops at the first move that fails, or that no longer fits the cluster.
$ErrorActionPreference = 'Stop'

function Assert-Fresh([long]$Expires) {
    if ([DateTimeOffset]::UtcNow.ToUnixTimeSeconds() -gt $Expires) {
        throw 'This plan is too old; import and plan again.'
    }
}

# The one candidate of exactly this name. PowerCLI's own -Name would expand wildcards.
function Select-Only([object[]]$Candidates, [string]$Name) {
    $found = @($Candidates | Where-Object {
        $shown = $_.Name.Replace('%2f', '/').Replace('%5c', '\').Replace('%25', '%')
        $_.Name.Equals($Name) -or $shown.Equals($Name)
    })
    if ($found.Count -ne 1) { throw "There is not exactly one $Name; import and plan again." }
    $found[0]
}

function Find-PlannedHost([string]$Id, [string]$Name) {
    if ($Id) { Select-Only (Get-VMHost -Id $Id) $Name } else { Select-Only (Get-VMHost) $Name }
}

function Move-Planned([string]$Id, [string]$Name, [string]$FromId, [string]$From, [string]$ToId, [string]$To) {
    $vm = if ($Id) { Select-Only (Get-VM -Id $Id) $Name } else { Select-Only (Get-VM) $Name }
    $source = Find-PlannedHost $FromId $From
    $target = Find-PlannedHost $ToId $To
    if ($vm.VMHost.Id -ne $source.Id) { throw "$Name is no longer on $From; import and plan again." }
    if ($target.ConnectionState -ne 'Connected') { throw "$To is $($target.ConnectionState)." }

    $pool = $vm.ResourcePoolId
    $deadline = (Get-Date).AddSeconds($Patience)
    $task = Move-VM -VM $vm -Destination $target -Confirm:$false -RunAsync
    while ($task.State -in 'Queued', 'Running') {
        if ((Get-Date) -gt $deadline) { throw "The move of $Name to $To is still running." }
        Start-Sleep -Seconds 2
        $task = Get-Task -Id $task.Id
    }
    $vm = Get-VM -Id $vm.Id
    if ($vm.VMHost.Id -ne $target.Id) { throw "$Name did not arrive on $To; see its tasks in vCenter." }
    if ($vm.ResourcePoolId -ne $pool) {
        Move-VM -VM $vm -Destination (Get-VIObjectByVIView -MORef $pool) -Confirm:$false | Out-Null
    }
}
