// Uses the console of a running Zhuzhou demo as an engineer would.
// usage: node console.cjs CHROMIUM URL FOLDER PID    FOLDER is the demo's copy, and PID its process.

const assert = require('node:assert/strict');
const fs = require('node:fs');
const { chromium } = require('playwright-core');

/** @typedef {import('playwright-core').Page} Page */

const [executablePath, url, folder, pid] = process.argv.slice(2);
const MARKUP = '<img src=x onerror=alert(1)>';
const token = fs.readFileSync(`${folder}/data/token`, 'utf8').trim();

/** @param {string} rows */
function saveTable(rows) {
  fs.mkdirSync(`${folder}/pointmaps/extra`, { recursive: true });
  fs.writeFileSync(`${folder}/pointmaps/extra/Points.csv`, `Type,Point,Count,Name\n${rows}\n`);
}

/** @param {string} point @param {number} value */
async function write(point, value) {
  const request = { method: 'PUT', headers: { Authorization: `Bearer ${token}` }, body: JSON.stringify({ value }) };
  assert.equal((await fetch(`${url}api/rtus/9/points/${point}`, request)).status, 200);
}

/** @param {Page} page @param {string} name */
const press = (page, name) => page.getByRole('button', { name, exact: true }).last().click();
/** @param {Page} page @param {string} selector @param {string | RegExp} hasText */
const sees = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();

/** In order: each starts where the last ended. @type {Record<string, (page: Page) => Promise<void>>} */
const STEPS = {
  async 'a point changes'(page) {
    await page.goto(`${url}#points?rtu=2&search=AI+1`);
    await sees(page, '.window .point', 'Good');
    const first = await page.locator('.window .point b').innerText();
    await page.locator('.window .point b', { hasNotText: new RegExp(`^${first}$`) }).waitFor();
  },

  async 'its explanation opens from the keyboard, with its cell, frame and trend'(page) {
    await page.keyboard.press('/');
    await page.keyboard.press('Enter');
    await page.keyboard.press('Enter');
    await sees(page, 'aside dd', /zhuzhou-ats\.xlsx.*Points.*[A-Z]\d+/);
    await sees(page, 'aside .hex', /^([0-9a-f]{2} ){8}/i);
    assert.match((await page.locator('.trend .good').getAttribute('d')) ?? '', /^M/);
  },

  async 'it is forced, with the right token only, and released'(page) {
    await press(page, 'Force');
    const dialog = page.getByRole('dialog');
    await dialog.getByLabel('Value').fill('4242');
    await dialog.getByLabel('Reason').fill(MARKUP);
    await dialog.getByLabel('Token').fill('wrong');
    await press(page, 'Force');
    await sees(page, 'dialog', 'The token is wrong');
    await dialog.getByLabel('Token').fill(token);
    await page.keyboard.press('Enter');
    await sees(page, '.window .point', /4242.*Forced/);
    await sees(page, 'header', '1 forced');
    await press(page, 'Release');
    await press(page, 'Release');
    await sees(page, '.window .point', 'Good');
    assert.deepEqual(await page.evaluate(() => Object.keys(localStorage)), []);
  },

  async 'the journal has the force, and exports it'(page) {
    await page.keyboard.press('Alt+5');
    await page.getByLabel('Kind').selectOption('force');
    await sees(page, 'td', MARKUP);
    const [file] = await Promise.all([page.waitForEvent('download'), press(page, 'Export csv')]);
    assert.match(fs.readFileSync(await file.path(), 'utf8'), /4242/);
  },

  async 'a field of a frame marks its bytes'(page) {
    await page.keyboard.press('Alt+4');
    await page.locator('.window .frame').first().click();
    await page.locator('aside tbody tr').first().focus();
    await sees(page, '.dump mark', /[0-9a-f]{2}/i);
  },

  async 'a faulty save is named by its cell, and a mended one by its differences'(page) {
    await page.keyboard.press('Alt+1');
    saveTable('DI,1,1,Door\nDI,two,1,Fan');
    fs.appendFileSync(`${folder}/cfg/zhuzhou.ini`, '\n[rtu.9]\ndriver = none\ntable = ../pointmaps/extra\n');
    await sees(page, 'main tr', /Points\.csv.*B3/);
    saveTable(`DI,1,1,${MARKUP}\nDI,2,99999,Contact {point}`);
    await sees(page, 'main li', /RTU 9.*added/);
  },

  async 'a name that looks like markup is text'(page) {
    await page.goto(`${url}#points?rtu=9&open=DI1`);
    await sees(page, '.window .point', MARKUP);
    await sees(page, 'aside .name', MARKUP);
    assert.equal(await page.locator('img').count(), 0);
  },

  async 'of 100,000 points only those in sight are drawn, down to the last'(page) {
    await page.getByRole('listbox').press('End');
    await sees(page, '[aria-selected=true]', 'Contact 100000');
    assert.ok((await page.getByRole('option').and(page.locator('.point')).count()) < 40);
  },

  async 'a short pulse shows on its lamp'(page) {
    await write('DI/2', 0);
    await page.goto(`${url}#lamps?rtu=9`);
    await sees(page, '.lamp.good', 'Contact 2');
    await write('DI/2', 1);
    await write('DI/2', 0);
    await sees(page, '.lamp.pulsed', 'Contact 2');
  },

  async 'a point test takes a verdict, and a double click sends one request'(page) {
    await page.keyboard.press('Alt+8');
    await press(page, 'Start a test');
    await page.getByLabel('Name').fill('Site acceptance');
    await page.getByRole('checkbox').last().uncheck();
    let sent = 0;
    page.on('request', (request) => (sent += Number(request.method() === 'POST')));
    await page.getByRole('button', { name: 'Start', exact: true }).dblclick();
    await page.getByRole('button', { name: 'Fail', exact: true }).first().click();
    await page.getByLabel('Remark').fill(MARKUP);
    await page.keyboard.press('Enter');
    await sees(page, 'main tr', /Failed.*<img src=x/);
    assert.equal(sent, 1);
  },

  async 'while the engine is silent nothing looks good, and the page recovers'(page) {
    await page.goto(`${url}#points?rtu=2&type=AI`);
    await sees(page, '.window .point', 'Good');
    process.kill(Number(pid), 'SIGSTOP');
    try {
      await sees(page, '#banners', 'No connection');
      assert.equal(await page.locator('.badge.ok, .point.good').count(), 0);
    } finally {
      process.kill(Number(pid), 'SIGCONT');
    }
    await sees(page, '.window .point', 'Good');
  },

  async 'Chinese is remembered'(page) {
    await press(page, '中文');
    await page.reload();
    await sees(page, 'nav', '总览');
  },
};

async function main() {
  const args = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  const browser = await chromium.launch({ executablePath, args });
  try {
    const page = await browser.newPage({ viewport: { width: 1366, height: 768 }, locale: 'en-GB' });
    /** @type {string[]} */
    const faults = [];
    page.on('pageerror', (error) => faults.push(error.stack ?? error.message));
    page.on('dialog', (dialog) => faults.push(`a script ran: ${dialog.message()}`));
    page.on('console', (message) => /Security Policy|Trusted/.test(message.text()) && faults.push(message.text()));
    page.on('request', (request) => request.url().includes(token) && faults.push('the token is in an address'));
    for (const [name, step] of Object.entries(STEPS)) {
      await step(page).finally(() => assert.deepEqual(faults, []));
      console.log(`ok: ${name}`);
    }
  } finally {
    await browser.close();
  }
}

main();
