# shellcheck shell=bash
# Each shipped workbook gives the same plan after LibreOffice has opened it and saved it again.
. tools/sites.sh
need_debian libreoffice-calc-nogui

for format in xlsx xls ods; do
    mkdir -p "$work/$format"
    cp -r cfg "$work/$format"
    sed -i "s/\.xlsx/.$format/" "$work/$format"/cfg/*.ini
    soffice "-env:UserInstallation=file://$work/profile" --headless --convert-to "$format" \
        --outdir "$work/$format/pointmaps" pointmaps/*.xlsx >"$work/soffice.log" 2>&1
    while read -r site _; do
        expect "$site as $format" "no differences" "$("$atsrtu" diff "cfg/$site.ini" "$work/$format/cfg/$site.ini")"
    done <cfg/samples.txt
done
