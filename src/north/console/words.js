// The page's two languages. The type checker refuses a phrase that has no translation.

import { CHINESE } from './chinese.js';

/** @typedef {keyof typeof CHINESE} Phrase */

/** Words of the API, in English and Chinese. @type {Record<string, [string, string]>} */
const WORDS = {
  DI: ['DI', 'DI 遥信'], AI: ['AI', 'AI 遥测'], DO: ['DO', 'DO 遥控'], TX: ['TX', 'TX 文本'],
  good: ['Good', '正常'], forced: ['Forced', '强制'], unknown: ['Unknown', '未知'], stale: ['Stale', '过期'], invalid: ['Invalid', '无效'],
  connected: ['Connected', '已连接'], connecting: ['Connecting', '连接中'], offline: ['Offline', '离线'],
  up: ['Up', '正常'], down: ['Down', '中断'], none: ['None', '无'], active: ['Active', '主机'], standby: ['Standby', '备机'],
  ok: ['Recording', '记录中'], applied: ['In force', '已生效'], refused: ['Refused', '被拒绝'], error: ['Error', '错误'], warning: ['Warning', '警告'],
  open: ['Untested', '未测'], seen: ['Seen', '已核对'], passed: ['Passed', '通过'], failed: ['Failed', '失败'],
  point: ['Point', '变位'], link: ['Link', '链路'], record: ['Record', '报警记录'], command: ['Command', '遥控'], force: ['Force', '强制'],
  release: ['Release', '解除强制'], role: ['Role', '主备'], reload: ['Reload', '重载'], gap: ['Gap', '记录缺失'], start: ['Start', '启动'], stop: ['Stop', '停止'],
  reload_refused: ['Save refused', '保存被拒绝'],
  'Modbus unit': ['Modbus unit', 'Modbus 单元号'], 'Modbus register': ['Modbus register', 'Modbus 寄存器'],
  'Modbus bit': ['Modbus bit', 'Modbus 位地址'], 'Modbus valid bit': ['Modbus valid bit', 'Modbus 有效位'],
  'Modbus setpoint register': ['Modbus setpoint register', 'Modbus 设定值寄存器'],
  'Modbus 16-bit setpoint register': ['Modbus 16-bit setpoint register', 'Modbus 16 位设定值寄存器'],
  'IEC 104 common address': ['IEC 104 common address', 'IEC 104 公共地址'], 'IEC 104 object': ['IEC 104 object', 'IEC 104 信息体地址'],
  Format: ['Format', '格式'], 'Byte order': ['Byte order', '字节序'], 'No data': ['No data', '无效值'], Invert: ['Invert', '取反'], Scale: ['Scale', '系数'],
  answered: ['Answered', '已应答'], no_reply: ['No reply in time', '应答超时'], bad_reply: ['A bad reply', '应答错误'],
  connection_lost: ['The connection was lost', '连接中断'],
  'exception 01': ['Exception 01 (illegal function)', '异常 01（非法功能）'], 'exception 02': ['Exception 02 (illegal data address)', '异常 02（非法数据地址）'],
  'exception 03': ['Exception 03 (illegal data value)', '异常 03（非法数据值）'], 'exception 04': ['Exception 04 (server device failure)', '异常 04（从站设备故障）'],
  'exception 05': ['Exception 05 (acknowledge)', '异常 05（确认）'], 'exception 06': ['Exception 06 (server device busy)', '异常 06（从站设备忙）'],
  'exception 0A': ['Exception 0A (gateway path unavailable)', '异常 0A（网关路径不可用）'],
  'exception 0B': ['Exception 0B (gateway target device failed to respond)', '异常 0B（网关目标设备无响应）'],
  is_forced: ['It is forced, so no register gave this value.', '该点已被强制，此值并非来自寄存器。'],
  read_failed: ['A read that it needs has failed.', '该点所需的读请求失败。'], link_down: ['The link is down.', '链路中断。'],
  not_read: ['It has not been read since the start or the last reload.', '启动或上次重载以来尚未读到该点。'],
  not_kept: ['The latest scan did not set it, and earlier registers are not kept.', '最近一轮轮询未给该点置值，更早的寄存器值未保留。'],
  no_data: ['The device gave a No data value, so it is invalid.', '设备返回了无效值，因此该点无效。'],
  not_a_value: ['Its registers hold no valid value of this format, so it is invalid.', '寄存器内容不是该格式的有效值，因此该点无效。'],
  acknowledge: ['Acknowledge', '确认'], restore: ['Restore', '恢复'],
  peer: ['Peer', '对端'], peers: ['Peers', '对端'], peer_role: ['Peer is', '对端角色'], listening: ['Listening', '监听'],
  network_a: ['Network A', 'A 网'], network_b: ['Network B', 'B 网'], last_client: ['Last client', '最近客户端'],
  files: ['Files', '文件'], file: ['File', '文件'], kind: ['Kind', '类别'], rows: ['Rows', '行数'], timestamp: ['Time', '时间'],
  unmapped: ['Unmapped', '未映射'], connects: ['Connections', '连接次数'], timeouts: ['Timeouts', '超时'],
  messages_in: ['Messages in', '接收消息'], noise_bytes: ['Noise bytes', '杂散字节'], unknown_messages: ['Unknown messages', '未知报文'],
  extra_bytes: ['Extra bytes', '多余字节'], sequence_gaps: ['Sequence gaps', '序号跳变'], send_failures: ['Send failures', '发送失败'],
  exceptions: ['Exceptions', '异常应答'], commands: ['Commands', '遥控'], commands_refused: ['Commands refused', '遥控被拒'],
  lost_packets: ['Lost packets', '丢包'], duplicate_packets: ['Duplicate packets', '重复包'], peer_restarts: ['Peer restarts', '对端重启'],
  foreign_datagrams: ['From strangers', '非对端数据报'], send_errors: ['Send errors', '发送错误'],
  records: ['Records', '记录'], records_dropped: ['Records dropped', '记录被丢弃'],
  files_in: ['Files in', '接收文件'], files_refused: ['Files refused', '文件被拒'], logins_refused: ['Logins refused', '登录被拒'],
};

let chinese = (localStorage.getItem('language') ?? navigator.language).startsWith('zh');

export const isChinese = () => chinese;

export function switchLanguage() {
  chinese = !chinese;
  localStorage.setItem('language', chinese ? 'zh' : 'en');
}

/** @param {Phrase} phrase @param {(string | number)[]} values for `{0}`, `{1}` and so on */
export function t(phrase, ...values) {
  return (chinese ? CHINESE[phrase] : phrase).replace(/\{(\d)\}/g, (_, index) => String(values[index]));
}

/** A word that the page does not know is shown as it came. @param {string} name */
export const word = (name) => (Object.hasOwn(WORDS, name) ? WORDS[name][Number(chinese)] : name);
