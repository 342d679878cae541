// The point-to-point test: what has been seen of each point, and the engineer's verdict.

import { confirm, subject } from './actions.js';
import { download, get, query } from './api.js';
import { button, card, empty, faint, gap, h, labelled, row, select, sheet, table, toolbar } from './dom.js';
import { badge, clock, count, pointLink, title, toSecond } from './format.js';
import { PAGE, pager } from './pager.js';
import { poll, rtuChoices } from './site.js';
import { t, word } from './words.js';

/**
 * @typedef {{name: string, started: string, finished: string | null, configuration: string,
 *   configuration_changed: boolean, save_error: string | null,
 *   totals: {points: number, seen: number, forced_only: number, passed: number, failed: number}}} Test
 * @typedef {import('./actions.js').Named & {state: string, verdict: string | null, remark: string | null} &
 *   Record<'seen_0' | 'seen_1' | 'changed' | 'forced_0' | 'forced_1' | 'forced_changed', string | null>} Tested
 */

/** @type {import('./main.js').View} */
export function test(signal) {
  const all = ['', t('All')];
  const [rtu, state] = [select([all, ...rtuChoices()]), select([all, ...['open', 'seen', 'passed', 'failed'].map((name) => [name, word(name)])])];
  const [head, list] = [h('div', { class: 'stack' }), sheet()];
  const pages = pager(() => refresh());
  poll(signal, head, 1000, () => get('test'), summary);
  const load = async () => {
    const current = /** @type {Test | null} */ (await get('test'));
    const filter = query({ rtu: rtu.value, state: state.value, offset: pages.offset, limit: PAGE + 1 });
    return { current, points: /** @type {Tested[]} */ (current ? await get(`test/points?${filter}`) : []) };
  };
  const refresh = poll(signal, list, 1000, load, ({ current, points }) => {
    const rows = pages.take(points).map((point) => listed(point, Boolean(current?.finished)));
    const heads = ['RTU', t('Point'), t('Name'), t('State'), t('Seen at 0'), t('Seen at 1'), t('Seen to change'), t('Remark'), ''];
    return current ? table(heads, rows, t('No point matches.')) : empty(t('A test ticks off each DI that is seen in both states, and each AI that is seen to change.'));
  });
  const bar = toolbar(labelled('RTU', rtu), labelled(t('State'), state), gap(), pages.controls);
  bar.oninput = () => {
    pages.offset = 0;
    refresh();
  };
  return [head, bar, list];
}

/** @param {Test | null} current */
function summary(current) {
  const begin = button(t('Start a test'), start, { class: 'primary' });
  if (!current) return toolbar(h('h2', {}, t('No test has been started.')), gap(), begin);
  const { name, started, finished, configuration, totals } = current;
  /** @param {string} label @param {number} number @param {import('./dom.js').Child} [more] */
  const tile = (label, number, more) => card(label, h('p', {}, h('b', { class: 'figure' }, count(number)), more));
  return [
    toolbar(h('h2', {}, name), faint(`${toSecond(started)} – ${finished ? toSecond(finished) : t('running')}`),
      h('span', { class: 'faint', title: configuration }, `${t('Configuration')} ${configuration.slice(0, 12)}`),
      current.configuration_changed && badge('stale', t('Changed during the test')), gap(),
      button(t('Export the report'), () => download('test/report', 'point-to-point.xlsx')), finished ? begin : button(t('Finish'), finish)),
    h('p', { class: 'fault' }, current.save_error),
    h('div', { class: 'tiles' },
      tile(word('seen'), totals.seen, [faint(`/ ${count(totals.points)}`), h('progress', { max: totals.points, value: totals.seen })]),
      tile(t('Seen only when forced'), totals.forced_only), tile(word('passed'), totals.passed), tile(word('failed'), totals.failed)),
  ];
}

/** @param {Tested} point @param {boolean} isFinished */
function listed(point, isFinished) {
  /** @param {string | null} real @param {string | null} forced */
  const seen = (real, forced) => (real ? `✓ ${clock(real).slice(0, 8)}` : forced ? badge('forced') : faint('–'));
  const isDi = point.type === 'DI';
  const verdicts = [button(t('Pass'), () => judge(point, 'pass')), button(t('Fail'), () => judge(point, 'fail'))];
  return row([
    point.rtu, pointLink(point), point.name, badge(point.state), isDi && seen(point.seen_0, point.forced_0), isDi && seen(point.seen_1, point.forced_1),
    !isDi && seen(point.changed, point.forced_changed), point.remark, !isFinished && h('div', { class: 'buttons' }, verdicts),
  ], { 'data-key': title(point) });
}

function start() {
  const name = h('input', { required: true, maxlength: 100 });
  const boxes = rtuChoices().map(([value, label]) => ({ label, box: h('input', { type: 'checkbox', checked: true, value }) }));
  for (const { box } of boxes) {
    box.onchange = () => boxes[0].box.setCustomValidity(boxes.some((other) => other.box.checked) ? '' : t('Choose at least one RTU.'));
  }
  return confirm({
    title: t('Start a test'), verb: t('Start'), done: t('The test has started.'), method: 'POST', path: 'test',
    body: [labelled(t('Name'), name),
      boxes.map(({ label, box }) => h('label', { class: 'check' }, box, `RTU ${label}`))],
    data: () => ({ name: name.value, rtus: boxes.filter(({ box }) => box.checked).map(({ box }) => Number(box.value)) }),
  });
}

function finish() {
  return confirm({
    title: t('Finish the test'), verb: t('Finish'), done: t('The test is finished.'), method: 'POST', path: 'test/finish',
    body: [h('p', {}, t('No more points will be ticked off.'))],
  });
}

/** @param {Tested} point @param {string} proposed */
function judge(point, proposed) {
  const verdict = select([['pass', t('Pass')], ['fail', t('Fail')], ['', t('No verdict')]], proposed);
  const remark = h('input', { value: point.remark ?? '', maxlength: 500, autofocus: true });
  return confirm({
    title: t('Verdict'), verb: t('Save'), done: t('The verdict is saved.'),
    body: [subject(point), labelled(t('Verdict'), verdict), labelled(t('Remark'), remark)],
    method: 'PUT', path: `test/points/${point.rtu}/${point.type}/${point.point}`,
    data: () => ({ verdict: verdict.value || null, remark: remark.value }),
  });
}
